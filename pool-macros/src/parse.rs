//! Turns entries into a declaration, and gathers every mistake on the way.

use proc_macro2::{Delimiter, TokenStream, TokenTree};
use syn::{Error, LitBool, LitStr, Path, Result, Type};

use crate::{
    accounts, advice,
    ast::{Declaration, Ecc, Fit, plain_name, set},
    c_api, class, debug,
    entries::{self, Entry, Malformed},
    nesting::{self, may_be},
    number::Units,
    tokens::split_braces,
};

pub(crate) fn declaration(arguments: TokenStream, errors: &mut Vec<Error>) -> Declaration {
    let mut declaration = Declaration::default();
    for entry in entries::split(arguments) {
        let added = entry.and_then(|entry| {
            let name = Some(entry.name.clone());
            add(&mut declaration, entry).map_err(|error| Malformed { name, error })
        });
        if let Err(Malformed { name, error }) = added {
            declaration.broken.extend(name);
            errors.push(error);
        }
    }
    declaration
}

fn add(declaration: &mut Declaration, Entry { name, value }: Entry) -> Result<()> {
    let tokens: TokenStream = value.iter().cloned().collect();
    nesting::refuse_too_deep(&tokens)?;
    // The value decides, so that no later option can clash with a class's name.
    let is_a_list = name == "accounts"
        && matches!(&value[..], [TokenTree::Group(it)] if it.delimiter() == Delimiter::Brace);
    let key = if class::is_class(&value) && !is_a_list { String::new() } else { plain_name(&name) };
    if let Some(error) = advice::needless_quotes(&key, &tokens) {
        return Err(error);
    }
    let expected = |what: &str| Error::new_spanned(&tokens, format!("`{key}` takes {what}"));
    let flag_in = |tokens| {
        syn::parse2::<LitBool>(tokens)
            .map(|flag| flag.value)
            .map_err(|_| expected("`true` or `false`"))
    };
    let flag = || flag_in(tokens.clone());
    let quantity = |units| class::quantity(&value, units, &tokens);
    let function = |signature: &str| {
        may_be::<Path>(&tokens, |_| true)
            .then(|| tokens.clone())
            .ok_or_else(|| expected(&format!("the path of a `{signature}`")))
    };
    match key.as_str() {
        "ecc" => set(
            &mut declaration.ecc,
            name,
            ecc(&tokens).ok_or_else(|| expected("`true`, `false` or `burst`")),
        ),
        "spill" => set(&mut declaration.spill, name, flag()),
        "wait" => set(&mut declaration.wait, name, flag()),
        "debug" => {
            let (flag, options) = split_braces(&value);
            set(&mut declaration.debug, name, flag_in(flag))?;
            debug::add_options(declaration, options)
        }
        "wipe" => set(&mut declaration.wipe, name, flag()),
        "align" => set(&mut declaration.align, name, quantity(Units::Bytes)),
        "heap" => set(&mut declaration.heap, name, quantity(Units::Bytes)),
        "max_chunks" => set(&mut declaration.max_chunks, name, quantity(Units::None)),
        "fit" => set(
            &mut declaration.fit,
            name,
            fit(&tokens).ok_or_else(|| expected("`tlsf`, `best` or `first`")),
        ),
        "control_section" => {
            let form = "`unsafe(\".name\")`: you vouch that the linker puts that section in writable RAM, and that start-up clears or loads it";
            set(
                &mut declaration.control_section,
                name,
                section(&value).ok_or_else(|| expected(form)),
            )
        }
        "section" => {
            let form = "`unsafe(\".name\")`: you vouch that the linker puts that section in writable RAM of its own";
            set(&mut declaration.section, name, section(&value).ok_or_else(|| expected(form)))
        }
        "c_api" => {
            let (prefix, options) = split_braces(&value);
            let prefix =
                string(prefix).ok_or_else(|| expected("a prefix in quotes, such as `\"pool_\"`"));
            set(&mut declaration.c_api, name, prefix)?;
            c_api::add_options(declaration, options)
        }
        "lock" => {
            let lock = may_be::<Type>(&tokens, |_| true)
                .then(|| tokens.clone())
                .ok_or_else(|| expected("the path of a type that implements `Lock`"));
            set(&mut declaration.lock, name, lock)
        }
        "on_event" => set(&mut declaration.on_event, name, function("fn(Event)")),
        "record" => set(&mut declaration.record, name, function("fn(Record)")),
        "reclaim" => set(&mut declaration.reclaim, name, function("fn(Layout) -> bool")),
        "context" => set(&mut declaration.context, name, function("fn() -> usize")),
        "accounts" => {
            let (accounts, mistakes) = accounts::parse(&value);
            set(&mut declaration.accounts, name, Ok(accounts)).and(mistakes)
        }
        _ => match advice::unknown_option(&name, &key, &value) {
            Some(error) => Err(error),
            None => class::parse(name, &value).map(|class| declaration.classes.push(class)),
        },
    }
}

fn ecc(tokens: &TokenStream) -> Option<Ecc> {
    match syn::parse2::<LitBool>(tokens.clone()) {
        Ok(flag) => Some(if flag.value { Ecc::On } else { Ecc::Off }),
        Err(_) => (tokens.to_string() == "burst").then_some(Ecc::Burst),
    }
}

fn fit(tokens: &TokenStream) -> Option<Fit> {
    match tokens.to_string().as_str() {
        "tlsf" => Some(Fit::Tlsf),
        "best" => Some(Fit::Best),
        "first" => Some(Fit::First),
        _ => None,
    }
}

fn string(tokens: TokenStream) -> Option<LitStr> {
    syn::parse2::<LitStr>(tokens).ok().filter(|text| text.suffix().is_empty())
}

fn section(value: &[TokenTree]) -> Option<LitStr> {
    match value {
        [TokenTree::Ident(word), TokenTree::Group(name)]
            if word == "unsafe" && name.delimiter() == Delimiter::Parenthesis =>
        {
            string(name.stream())
        }
        _ => None,
    }
}
