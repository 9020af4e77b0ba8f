//! Cuts the attribute's arguments into `name = value` entries, going on after a bad one.

use proc_macro2::{Ident, TokenStream, TokenTree};
use syn::Error;

use crate::{
    condition, options,
    tokens::{entry_len, flatten, is_punct, starts_entry},
};

pub(crate) struct Entry {
    pub(crate) name: Ident,
    /// Not empty.
    pub(crate) value: Vec<TokenTree>,
}

/// Something that is no entry.
pub(crate) struct Malformed {
    /// The name that it starts with.
    pub(crate) name: Option<Ident>,
    pub(crate) error: Error,
}

pub(crate) fn split(arguments: TokenStream) -> Vec<Result<Entry, Malformed>> {
    let tokens = flatten(arguments);
    let (mut rest, mut entries) = (&tokens[..], Vec::new());
    let mistake = |token: &TokenTree, message: &str| {
        Err(Malformed { name: None, error: Error::new(token.span(), message) })
    };
    while let Some(first) = rest.first() {
        // A `cfg` gets this far only beside a mistake, which is then the one to report.
        if let [hash, TokenTree::Group(_), later @ ..] = rest
            && is_punct(hash, '#')
        {
            if condition::leading_predicate(rest).is_none() {
                entries
                    .push(mistake(&rest[1], "only `#[cfg(PREDICATE)]` may stand before an entry"));
            } else if later.first().is_none_or(|next| is_punct(next, ',')) {
                entries.push(mistake(&rest[1], "a class or option must follow this `cfg`"));
            }
            rest = later;
            continue;
        }
        let (entry, after) = rest.split_at(entry_len(rest));
        if !entry.is_empty() {
            entries.push(parse(entry));
        } else if is_punct(first, ',') {
            entries.push(mistake(first, "remove this extra comma"));
        }
        rest = match after {
            [next, later @ ..] if is_punct(next, ';') => {
                entries.push(mistake(next, "commas separate the entries: write `,` for `;`"));
                later
            }
            [next, ..] if !is_punct(next, ',') => {
                entries.push(mistake(next, &format!("a comma is missing before `{next}`")));
                after
            }
            _ => after.get(1..).unwrap_or_default(),
        };
    }
    entries
}

fn parse(entry: &[TokenTree]) -> Result<Entry, Malformed> {
    let form =
        "expected `name = SIZExCOUNT`, such as `small = 8x64`, or an option such as `ecc = false`";
    let (name, message) = match entry {
        [TokenTree::Ident(name)] => (Some(name), options::bare_name(name)),
        [TokenTree::Ident(name), _] if starts_entry(entry) => {
            (Some(name), format!("`{name}` needs a value after the `=`"))
        }
        [TokenTree::Ident(name), _, value @ ..] if starts_entry(entry) => {
            return Ok(Entry { name: name.clone(), value: value.to_vec() });
        }
        [TokenTree::Ident(name), ..] => (Some(name), form.to_owned()),
        _ => (None, form.to_owned()),
    };
    let tokens: TokenStream = entry.iter().cloned().collect();
    Err(Malformed { name: name.cloned(), error: Error::new_spanned(tokens, message) })
}
