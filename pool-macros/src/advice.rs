//! What to write, for an entry that is neither a class nor an option.

use proc_macro2::{Ident, TokenStream, TokenTree};
use syn::{Error, LitStr};

use crate::{ast::plain_name, class, entries::flatten, nesting};

const OPTIONS: [&str; 15] = [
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
    "debug",
    "wipe",
    "record",
    "reclaim",
];

const FLAGS: [&str; 5] = ["ecc", "spill", "wait", "debug", "wipe"];

/// The entry that a word such as `no_ecc` or `best_fit` stands for, when it is `on`.
fn spelt_out(word: &str, on: bool) -> Option<String> {
    let word = word.to_lowercase().replace('_', "");
    let fit = word.strip_suffix("fit").unwrap_or(&word);
    if on && ["tlsf", "best", "first"].contains(&fit) {
        return Some(format!("fit = {fit}"));
    }
    if on && word == "burst" {
        return Some("ecc = burst".to_owned());
    }
    FLAGS.into_iter().find_map(|flag| match word.split_once(flag)? {
        ("" | "with" | "use" | "enable", "") | ("", "on") => Some(format!("{flag} = {on}")),
        ("no" | "without" | "disable", "") | ("", "off") => Some(format!("{flag} = {}", !on)),
        _ => None,
    })
}

/// The message for a name that stands alone.
pub(crate) fn bare_name(name: &Ident) -> String {
    let key = plain_name(name);
    match (spelt_out(&key, true), key.strip_prefix("no_")) {
        (Some(entry), _) => format!("write `{entry}`, not `{name}`"),
        (_, Some(option)) if OPTIONS.contains(&option) => {
            format!("remove `{name}`: a set has no `{option}` unless it names one")
        }
        _ => format!("`{name}` needs a value: write `{name} = ...`"),
    }
}

/// The error for a value in quotes that takes none.
pub(crate) fn needless_quotes(key: &str, value: &TokenStream) -> Option<Error> {
    let [TokenTree::Literal(_)] = flatten(value.clone())[..] else { return None };
    let text = syn::parse2::<LitStr>(value.clone()).ok()?;
    let inside: TokenStream = text.parse().ok()?;
    nesting::refuse_too_deep(&inside).ok()?;
    let is_meant = OPTIONS.contains(&key) || class::is_class(&flatten(inside));
    let message = format!("write `{key} = {}`, without the quotes", text.value());
    (is_meant && !["c_api", "section"].contains(&key)).then(|| Error::new(text.span(), message))
}

/// The error for an entry that is neither a class nor an option, if it was meant as an option.
pub(crate) fn unknown_option(name: &Ident, key: &str, value: &[TokenTree]) -> Option<Error> {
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
    } else if lower == "reserve" {
        "it goes behind its class, as in `rx = 64x8 { reserve = 2 }`.".to_owned()
    } else if let Some(entry) = first.parse().ok().and_then(|on| spelt_out(key, on)) {
        format!("did you mean `{entry}`?")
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
