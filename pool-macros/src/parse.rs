//! Turns entries into a declaration, and gathers every mistake on the way.

use proc_macro2::{Delimiter, Ident, TokenStream, TokenTree};
use syn::{Error, LitBool, LitStr, Result};

use crate::{
    ast::{Declaration, Fit, Setting, plain_name},
    class,
    entries::{self, Entry, Malformed},
    number::Units,
};

const OPTIONS: [&str; 11] = [
    "ecc",
    "spill",
    "align",
    "section",
    "lock",
    "on_event",
    "wait",
    "heap",
    "fit",
    "max_chunks",
    "c_api",
];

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
    // The value decides, so that no later option can clash with a class's name.
    let key = if class::is_class(&value) { String::new() } else { plain_name(&name) };
    let tokens: TokenStream = value.iter().cloned().collect();
    let expected = |what: &str| Error::new_spanned(&tokens, format!("`{key}` takes {what}"));
    let flag = || {
        syn::parse2::<LitBool>(tokens.clone())
            .map(|flag| flag.value)
            .map_err(|_| expected("`true` or `false`"))
    };
    let quantity = |units| class::quantity(&value, units, &tokens);
    match key.as_str() {
        "ecc" => set(&mut declaration.ecc, name, flag()),
        "spill" => set(&mut declaration.spill, name, flag()),
        "wait" => set(&mut declaration.wait, name, flag()),
        "align" => set(&mut declaration.align, name, quantity(Units::Bytes)),
        "heap" => set(&mut declaration.heap, name, quantity(Units::Bytes)),
        "max_chunks" => set(&mut declaration.max_chunks, name, quantity(Units::None)),
        "fit" => set(
            &mut declaration.fit,
            name,
            fit(&tokens).ok_or_else(|| expected("`tlsf`, `best` or `first`")),
        ),
        "section" => {
            let form = "`unsafe(\".name\")`: you vouch that the linker puts that section in writable RAM of its own";
            set(&mut declaration.section, name, section(&value).ok_or_else(|| expected(form)))
        }
        "c_api" => {
            let prefix = string(tokens.clone())
                .ok_or_else(|| expected("a prefix in quotes, such as `\"pool_\"`"));
            set(&mut declaration.c_api, name, prefix)
        }
        "lock" => {
            let lock = syn::parse2(tokens.clone())
                .map_err(|_| expected("the path of a type that implements `Lock`"));
            set(&mut declaration.lock, name, lock)
        }
        "on_event" => {
            let hook =
                syn::parse2(tokens.clone()).map_err(|_| expected("the path of a `fn(Event)`"));
            set(&mut declaration.on_event, name, hook)
        }
        _ => match unknown_option(&name, &key, &value) {
            Some(error) => Err(error),
            None => class::parse(name, &value).map(|class| declaration.classes.push(class)),
        },
    }
}

fn set<T>(slot: &mut Option<Setting<T>>, key: Ident, value: Result<T>) -> Result<()> {
    if slot.is_some() {
        return Err(Error::new(key.span(), format!("`{key}` is set twice: remove one")));
    }
    *slot = Some(Setting { key, value: value? });
    Ok(())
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

/// The error for an entry that is neither a class nor an option, if it was meant as an option.
fn unknown_option(name: &Ident, key: &str, value: &[TokenTree]) -> Option<Error> {
    let first = value.first()?.to_string();
    let is_product = value.iter().any(|token| token.to_string() == "*");
    let lower = key.to_lowercase();
    let (distance, nearest) = OPTIONS
        .into_iter()
        .map(|option| (strsim::damerau_levenshtein(&lower, option), option))
        .min()?;
    let is_close = distance <= 1.max(nearest.len() / 3)
        || (lower.contains(nearest) && !is_product)
        || lower.starts_with("heap_");
    let is_setting = ["true", "false", "unsafe", "tlsf", "best", "first"].contains(&first.as_str())
        || first.starts_with('"')
        || (!is_product && value.iter().any(|token| token.to_string() == ":"));
    let nearest = OPTIONS
        .into_iter()
        .find(|option| lower.starts_with(option))
        .filter(|_| distance > 1)
        .unwrap_or(nearest);
    let advice = if key.is_empty() {
        return None;
    } else if is_close || lower.starts_with(nearest) {
        format!("did you mean `{nearest}`?")
    } else if is_setting {
        // A far-fetched guess would mislead.
        format!("the options are `{}`.", OPTIONS.join("`, `"))
    } else {
        return None;
    };
    let message =
        format!("unknown option `{key}`: {advice} A class is written `{key} = SIZExCOUNT`");
    Some(Error::new(name.span(), message))
}
