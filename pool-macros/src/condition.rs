//! `#[cfg(..)]` before an entry. A macro cannot evaluate one, so it expands to two `cfg_attr`s
//! that call it again, each with that predicate settled one way.

use proc_macro2::{Delimiter, Ident, TokenStream, TokenTree};
use quote::quote;

use crate::tokens::{entry_len, flatten, is_punct};

/// The arguments as they are if the predicate holds, and if it does not.
pub(crate) struct Fork {
    pub(crate) predicate: TokenStream,
    pub(crate) if_on: TokenStream,
    pub(crate) if_off: TokenStream,
}

/// An entry with the comma after it, and the `cfg`s before it.
struct Guarded<'a> {
    predicates: Vec<TokenStream>,
    tokens: &'a [TokenTree],
}

impl Fork {
    /// Forks on the first predicate, wherever it stands, so that the calls nest once for each
    /// different one. `None` if there is none.
    pub(crate) fn of(arguments: TokenStream) -> Option<Self> {
        let tokens = flatten(arguments);
        let entries = guarded_entries(&tokens);
        let predicate = entries.iter().flat_map(|entry| &entry.predicates).next()?.clone();
        let text = predicate.to_string();
        let (mut if_on, mut if_off) = (TokenStream::new(), TokenStream::new());
        for Guarded { predicates, tokens } in entries {
            let others: Vec<_> = predicates.iter().filter(|it| it.to_string() != text).collect();
            let entry = quote!(#(#[cfg(#others)])* #(#tokens)*);
            if others.len() == predicates.len() {
                if_off.extend(entry.clone());
            }
            if_on.extend(entry);
        }
        Some(Self { predicate, if_on, if_off })
    }

    pub(crate) fn attributes(&self, runtime: &Ident) -> TokenStream {
        let Self { predicate, if_on, if_off } = self;
        quote! {
            #[cfg_attr(#predicate, ::#runtime::memory_pools(#if_on))]
            #[cfg_attr(not(#predicate), ::#runtime::memory_pools(#if_off))]
        }
    }
}

/// From the first mistake in punctuation on, the tokens are kept whole for the parser to report,
/// so that no configuration hides it.
fn guarded_entries(mut tokens: &[TokenTree]) -> Vec<Guarded<'_>> {
    let mut entries = Vec::new();
    while !tokens.is_empty() {
        let (mut predicates, mut entry) = (Vec::new(), tokens);
        while let Some(predicate) = leading_predicate(entry) {
            predicates.push(predicate);
            entry = &entry[2..];
        }
        let len = entry_len(entry);
        let ends_well = entry.get(len).is_none_or(|next| is_punct(next, ','));
        if len == 0 || !ends_well || is_punct(&entry[0], '#') {
            entries.push(Guarded { predicates: Vec::new(), tokens });
            break;
        }
        (entry, tokens) = entry.split_at(entry.len().min(len + 1));
        entries.push(Guarded { predicates, tokens: entry });
    }
    entries
}

/// The predicate, if the tokens begin with a `cfg` that has just one.
pub(crate) fn leading_predicate(tokens: &[TokenTree]) -> Option<TokenStream> {
    let [hash, TokenTree::Group(brackets), ..] = tokens else { return None };
    let mut inside = flatten(brackets.stream());
    // A `$attribute:meta` of `macro_rules` arrives in an invisible group.
    if let [TokenTree::Group(group)] = &inside[..]
        && group.delimiter() == Delimiter::None
    {
        inside = flatten(group.stream());
    }
    let [TokenTree::Ident(name), TokenTree::Group(parentheses)] = &inside[..] else { return None };
    let mut predicate = Vec::from_iter(parentheses.stream());
    predicate.pop_if(|last| is_punct(last, ','));
    let is_cfg = is_punct(hash, '#')
        && name == "cfg"
        && [brackets.delimiter(), parentheses.delimiter()]
            == [Delimiter::Bracket, Delimiter::Parenthesis];
    let is_one = !predicate.is_empty() && !predicate.iter().any(|token| is_punct(token, ','));
    (is_cfg && is_one).then(|| predicate.into_iter().collect())
}
