//! Questions about raw tokens that every stage asks.

use proc_macro2::{Delimiter, Spacing, Span, TokenStream, TokenTree};

/// A span that errors show at `place`, and that lints know to be the macro's.
pub(crate) fn shown_at(place: Span) -> Span {
    Span::call_site().located_at(place)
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

/// What stands before the braces, and what stands in them.
pub(crate) fn split_braces(value: &[TokenTree]) -> (TokenStream, TokenStream) {
    match value {
        [first, TokenTree::Group(options)] if options.delimiter() == Delimiter::Brace => {
            (first.clone().into(), options.stream())
        }
        _ => (value.iter().cloned().collect(), TokenStream::new()),
    }
}

pub(crate) fn is_punct(token: &TokenTree, character: char) -> bool {
    matches!(token, TokenTree::Punct(punct) if punct.as_char() == character)
}

/// How many `<` are open after `token`.
pub(crate) fn generic_depth_after(token: &TokenTree, depth: usize) -> usize {
    (depth + usize::from(is_punct(token, '<'))).saturating_sub(usize::from(is_punct(token, '>')))
}

/// Whether the tokens begin with `name =`, and not with `name ==` or `name =>`.
pub(crate) fn starts_entry(tokens: &[TokenTree]) -> bool {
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
