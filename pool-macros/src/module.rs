//! The annotated module. Its own tokens pass through untouched.

use proc_macro2::{Delimiter, Group, TokenStream, TokenTree};
use syn::{Attribute, Error, Result, Token, Visibility, parse::ParseStream, parse::Parser};

pub(crate) struct Module {
    /// Everything up to the braces.
    head: Vec<TokenTree>,
    body: Group,
}

impl Module {
    pub(crate) fn parse(item: TokenStream) -> Result<Self> {
        let mut head: Vec<TokenTree> = item.clone().into_iter().collect();
        match (head.pop(), skip_to_mod.parse2(item.clone())) {
            // A whole item from `macro_rules` arrives in an invisible group.
            (Some(TokenTree::Group(inner)), _) if inner.delimiter() == Delimiter::None => {
                Self::parse(head.into_iter().chain(inner.stream()).collect())
            }
            (Some(TokenTree::Group(body)), Ok(())) if body.delimiter() == Delimiter::Brace => {
                Ok(Self { head, body })
            }
            (_, Ok(())) => Err(Error::new_spanned(
                item,
                "the module needs braces: write `mod config {}` here, or put `#[memory_pools(..)] mod pools {}` and `pub use pools::*;` in its file",
            )),
            (_, Err(error)) => Err(Error::new(
                error.span(),
                "`#[memory_pools]` goes on a module: put it on `mod config {}`",
            )),
        }
    }

    /// The module, with `items` after its own.
    pub(crate) fn with_items(self, items: TokenStream) -> TokenStream {
        let mut body =
            Group::new(Delimiter::Brace, self.body.stream().into_iter().chain(items).collect());
        body.set_span(self.body.span());
        self.head.into_iter().chain([body.into()]).collect()
    }
}

fn skip_to_mod(input: ParseStream<'_>) -> Result<()> {
    input.call(Attribute::parse_outer)?;
    input.parse::<Visibility>()?;
    input.parse::<Token![mod]>()?;
    input.parse::<TokenStream>().map(drop)
}
