//! A declaration as plain data that can be compared.

use std::collections::BTreeMap;

use quote::ToTokens;

use crate::ast::{BlockSize, Declaration, Ecc, Fit, Quantity, Setting};

#[derive(Debug, PartialEq)]
pub(crate) enum Value {
    Number(u128),
    /// An expression, a path or a word, without white space.
    Code(String),
    /// A class's type, without white space.
    Type(String),
    /// What a string literal holds.
    Text(String),
}

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Meaning {
    /// Each name, size, count and reserve, in the order written.
    pub(crate) classes: Vec<(String, Value, Value, Option<Value>)>,
    pub(crate) options: BTreeMap<String, Value>,
}

pub(crate) fn squash(text: impl ToString) -> String {
    text.to_string().split_whitespace().collect()
}

fn code(tokens: &impl ToTokens) -> Value {
    Value::Code(squash(tokens.to_token_stream()))
}

fn quantity(quantity: &Quantity) -> Value {
    match quantity {
        Quantity::Number(number, _) => Value::Number((*number).into()),
        Quantity::Expression(tokens) => code(tokens),
    }
}

fn ecc(ecc: &Ecc) -> Value {
    let word = match ecc {
        Ecc::Off => "false",
        Ecc::On => "true",
        Ecc::Burst => "burst",
    };
    Value::Code(word.to_owned())
}

fn fit(fit: &Fit) -> Value {
    let word = match fit {
        Fit::Tlsf => "tlsf",
        Fit::Best => "best",
        Fit::First => "first",
    };
    Value::Code(word.to_owned())
}

impl Meaning {
    pub(crate) fn of(parsed: &Declaration) -> Self {
        let mut meaning = Self::default();
        for class in &parsed.classes {
            let size = match &class.size {
                BlockSize::Bytes(bytes) => quantity(bytes),
                BlockSize::OfType(of) => Value::Type(squash(of.to_token_stream())),
            };
            let reserve = class.reserve.as_ref().map(|it| quantity(&it.value));
            meaning.classes.push((class.name.to_string(), size, quantity(&class.count), reserve));
        }
        meaning.add("ecc", &parsed.ecc, ecc);
        meaning.add("spill", &parsed.spill, code);
        meaning.add("wait", &parsed.wait, code);
        meaning.add("align", &parsed.align, quantity);
        meaning.add("heap", &parsed.heap, quantity);
        meaning.add("max_chunks", &parsed.max_chunks, quantity);
        meaning.add("fit", &parsed.fit, fit);
        meaning.add("control_section", &parsed.control_section, |name| Value::Text(name.value()));
        meaning.add("section", &parsed.section, |name| Value::Text(name.value()));
        meaning.add("c_api", &parsed.c_api, |prefix| Value::Text(prefix.value()));
        meaning.add("lock", &parsed.lock, code);
        meaning.add("on_event", &parsed.on_event, code);
        meaning
    }

    fn add<T>(&mut self, key: &str, setting: &Option<Setting<T>>, value: fn(&T) -> Value) {
        self.options.extend(setting.as_ref().map(|it| (key.to_owned(), value(&it.value))));
    }
}
