//! Cuts the attribute's arguments into `name = value` entries, going on after a bad one.

use proc_macro2::{Delimiter, Ident, Spacing, TokenStream, TokenTree};
use syn::{Error, Result};

pub(crate) struct Entry {
    pub(crate) name: Ident,
    /// Not empty.
    pub(crate) value: Vec<TokenTree>,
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

fn is_punct(token: &TokenTree, character: char) -> bool {
    matches!(token, TokenTree::Punct(punct) if punct.as_char() == character)
}

/// Whether the tokens begin with `name =`, and not with `name ==` or `name =>`.
fn starts_entry(tokens: &[TokenTree]) -> bool {
    let [TokenTree::Ident(_), TokenTree::Punct(equals), rest @ ..] = tokens else { return false };
    let is_operator = equals.spacing() == Spacing::Joint
        && rest.first().is_some_and(|next| is_punct(next, '=') || is_punct(next, '>'));
    equals.as_char() == '=' && !is_operator
}

/// A comma ends an entry unless it is between the generic arguments of a path.
fn entry_len(tokens: &[TokenTree]) -> usize {
    let mut depth: usize = 0;
    for (at, token) in tokens.iter().enumerate() {
        let rest = &tokens[at + 1..];
        if is_punct(token, ',') && (depth == 0 || rest.is_empty() || starts_entry(rest)) {
            return at;
        }
        depth = (depth + usize::from(is_punct(token, '<')))
            .saturating_sub(usize::from(is_punct(token, '>')));
    }
    tokens.len()
}

pub(crate) fn split(arguments: TokenStream) -> Vec<Result<Entry>> {
    let tokens = flatten(arguments);
    let (mut rest, mut entries) = (&tokens[..], Vec::new());
    while let Some(first) = rest.first() {
        let (entry, after) = rest.split_at(entry_len(rest));
        entries.push(if entry.is_empty() {
            Err(Error::new(first.span(), "remove this extra comma"))
        } else {
            parse(entry)
        });
        rest = after.get(1..).unwrap_or_default();
    }
    entries
}

fn parse(entry: &[TokenTree]) -> Result<Entry> {
    let fail = |tokens: &[TokenTree], message: String| {
        Err(Error::new_spanned(tokens.iter().cloned().collect::<TokenStream>(), message))
    };
    match entry {
        [TokenTree::Ident(name)] => fail(entry, format!("`{name}` needs a value: write `{name} = ...`")),
        [TokenTree::Ident(name), _] if starts_entry(entry) => fail(entry, format!("`{name}` needs a value after the `=`")),
        [TokenTree::Ident(name), _, value @ ..] if starts_entry(entry) => {
            let in_generics = value.iter().any(|token| is_punct(token, '<'));
            match (1..value.len()).find(|&at| !in_generics && starts_entry(&value[at..])) {
                Some(at) => fail(&value[at..=at], format!("a comma is missing before `{}`", value[at])),
                None => Ok(Entry { name: name.clone(), value: value.to_vec() }),
            }
        }
        _ => fail(entry, "expected `name = SIZExCOUNT`, such as `small = 8x64`, or an option such as `ecc = false`".to_owned()),
    }
}
