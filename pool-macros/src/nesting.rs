//! Keeps deeply nested tokens from overflowing the compiler's stack.

use proc_macro2::{Delimiter, Group, TokenStream, TokenTree};
use syn::{Error, parse::Parse};

use crate::tokens::{generic_depth_after, is_punct};

/// `syn` recurses with large frames, at worst once for each token.
const MAX_TOKENS_FOR_SYN: usize = 100;
/// The compiler itself overflows on expressions that are a little deeper.
const MAX_DEPTH: usize = 820;

/// Whether it is the outer pair of `((..))`, which costs the compiler little.
fn is_doubled(group: &Group) -> bool {
    let is_round = |group: &Group| group.delimiter() == Delimiter::Parenthesis;
    let inside = Vec::from_iter(group.stream().into_iter().take(2));
    is_round(group) && matches!(&inside[..], [TokenTree::Group(inner)] if is_round(inner))
}

/// Every token at any depth, with the brackets and `<` that are open around it.
fn walk(tokens: TokenStream) -> impl Iterator<Item = (TokenTree, usize)> {
    // For each open group: its tokens, its depth, and the `<` that are open in it.
    let mut open = vec![(tokens.into_iter(), 0, 0)];
    std::iter::from_fn(move || {
        loop {
            let (rest, outside, generics) = open.last_mut()?;
            let Some(token) = rest.next() else {
                open.pop();
                continue;
            };
            // The `<` of a shift or a comparison is never closed.
            let starts_anew = is_punct(&token, '=') || matches!(token, TokenTree::Literal(_));
            *generics = if starts_anew { 0 } else { generic_depth_after(&token, *generics) };
            let depth = *outside + *generics;
            if let TokenTree::Group(group) = &token {
                open.push((group.stream().into_iter(), depth + usize::from(!is_doubled(group)), 0));
            }
            return Some((token, depth));
        }
    })
}

pub(crate) fn refuse_too_deep(tokens: &TokenStream) -> Result<(), Error> {
    let Some((token, _)) = walk(tokens.clone()).find(|(_, depth)| *depth > MAX_DEPTH) else {
        return Ok(());
    };
    let message = format!(
        "this is nested more than {MAX_DEPTH} deep: name its inner parts with `type` or `const`"
    );
    Err(Error::new(token.span(), message))
}

/// Whether the tokens may be a `T` that `suits`. Long ones are left to the compiler.
pub(crate) fn may_be<T: Parse>(tokens: &TokenStream, suits: fn(&T) -> bool) -> bool {
    walk(tokens.clone()).nth(MAX_TOKENS_FOR_SYN).is_some()
        || syn::parse2(tokens.clone()).is_ok_and(|parsed| suits(&parsed))
}
