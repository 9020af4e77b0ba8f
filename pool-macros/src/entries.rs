//! Cuts the attribute's arguments into `name = value` entries, going on after a bad one.

use proc_macro2::{Delimiter, Ident, Spacing, TokenStream, TokenTree};
use syn::Error;

use crate::{advice, condition};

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

/// The tokens, without the invisible group that `macro_rules` puts around a single one.
pub(crate) fn flatten(tokens: TokenStream) -> Vec<TokenTree> {
    let unwrap = |token: TokenTree| match &token {
        TokenTree::Group(group) if group.delimiter() == Delimiter::None => {
            match &flatten(group.stream())[..] {
                [only] => only.clone(),
                _ => token,
            }
        }
        _ => token,
    };
    tokens.into_iter().map(unwrap).collect()
}

pub(crate) fn is_punct(token: &TokenTree, character: char) -> bool {
    matches!(token, TokenTree::Punct(punct) if punct.as_char() == character)
}

/// How many `<` are open after `token`.
pub(crate) fn generic_depth_after(token: &TokenTree, depth: usize) -> usize {
    (depth + usize::from(is_punct(token, '<'))).saturating_sub(usize::from(is_punct(token, '>')))
}

/// Whether the tokens begin with `name =`, and not with `name ==` or `name =>`.
fn starts_entry(tokens: &[TokenTree]) -> bool {
    let [TokenTree::Ident(_), TokenTree::Punct(equals), rest @ ..] = tokens else { return false };
    let is_operator = equals.spacing() == Spacing::Joint
        && rest.first().is_some_and(|next| is_punct(next, '=') || is_punct(next, '>'));
    equals.as_char() == '=' && !is_operator
}

/// A comma ends an entry unless it is between the generic arguments of a path. So does the next
/// `name =`, where the comma was forgotten, and a `;` in its place.
pub(crate) fn entry_len(tokens: &[TokenTree]) -> usize {
    let mut depth: usize = 0;
    for (at, token) in tokens.iter().enumerate() {
        let rest = &tokens[at + 1..];
        let is_last = rest.first().is_none_or(|next| is_punct(next, '#')) || starts_entry(rest);
        if is_punct(token, ',') && (depth == 0 || is_last)
            || (at > 0 && is_punct(token, '#'))
            || is_punct(token, ';')
            || (at > 2 && depth == 0 && starts_entry(&tokens[at..]))
        {
            return at;
        }
        depth = generic_depth_after(token, depth);
    }
    tokens.len()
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
        [TokenTree::Ident(name)] => (Some(name), advice::bare_name(name)),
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
