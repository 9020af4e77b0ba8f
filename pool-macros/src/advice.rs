//! What to write, for an entry that is neither a class nor an option.

use proc_macro2::{Ident, TokenStream, TokenTree};
use syn::{Error, LitStr};

use crate::{
    class, nesting,
    options::{OPTIONS, spelt_out},
    tokens::flatten,
};

/// The error for a value in quotes that takes none.
pub(crate) fn needless_quotes(key: &str, value: &TokenStream) -> Option<Error> {
    let [TokenTree::Literal(_)] = flatten(value.clone())[..] else { return None };
    let text = syn::parse2::<LitStr>(value.clone()).ok()?;
    let inside: TokenStream = text.parse().ok()?;
    nesting::refuse_too_deep(&inside).ok()?;
    let is_meant = OPTIONS.contains(&key) || class::is_class(&flatten(inside));
    let message = format!("write `{key} = {}`, without the quotes", text.value());
    (is_meant && !["c_api", "section", "control_section"].contains(&key))
        .then(|| Error::new(text.span(), message))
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
