//! The option `accounts = { name, name = LIMIT }`, and the type `Account` that it adds.

use proc_macro2::{Delimiter, Ident, TokenStream, TokenTree};
use quote::{quote, quote_spanned};
use syn::{Error, Result};

use crate::{
    ast::{Account, plain_name, variant_of},
    class,
    number::Units,
    tokens::{entry_len, flatten, is_punct, shown_at, starts_entry},
};

const MAX_ACCOUNTS: usize = 31;
const FORM: &str = "write `accounts = { radio, json = 16KiB }`: a name for each account, and for some a limit in bytes";

fn account(entry: &[TokenTree]) -> Result<Account> {
    let tokens: TokenStream = entry.iter().cloned().collect();
    let fail = |message: &str| Err(Error::new_spanned(&tokens, message));
    match entry {
        [TokenTree::Ident(name)] => Ok(Account { name: name.clone(), limit: None }),
        [TokenTree::Ident(name), _] if starts_entry(entry) => {
            fail(&format!("write `{name} = 16KiB` for a limit, or `{name}` alone for none"))
        }
        [TokenTree::Ident(name), _, value @ ..]
            if starts_entry(entry) && class::is_class(value) =>
        {
            fail(&format!("a limit is in bytes, not in blocks: write `{name} = 16KiB`"))
        }
        [TokenTree::Ident(name), _, value @ ..] if starts_entry(entry) => {
            let limit = class::quantity(value, Units::Bytes, &value.iter().cloned().collect())?;
            Ok(Account { name: name.clone(), limit: Some(limit) })
        }
        [TokenTree::Ident(_), TokenTree::Ident(next), ..] => {
            Err(Error::new(next.span(), format!("a comma is missing before `{next}`")))
        }
        [hash, ..] if is_punct(hash, '#') => fail("put the `cfg` before `accounts`"),
        _ => fail(FORM),
    }
}

fn name_mistake(account: &Account, earlier: &[Account]) -> Option<Error> {
    let name = plain_name(&account.name);
    let same =
        |variant: &Ident| earlier.iter().find(|it| variant_of(&it.name).as_ref() == Some(variant));
    let message = match variant_of(&account.name) {
        _ if earlier.len() == MAX_ACCOUNTS => "the limit is 31 accounts a set: merge some".into(),
        None => {
            format!("`{name}` gives no usable name for an `Account` variant: rename the account")
        }
        Some(variant) if variant == "Other" => {
            format!("`Account::Other` is always there, for the rest: remove `{name}`, or rename it")
        }
        Some(variant) => match plain_name(&same(&variant)?.name) {
            other if other == name => format!("the name `{name}` is used twice: remove one"),
            other => {
                format!("`{name}` and `{other}` would both be `Account::{variant}`: rename one")
            }
        },
    };
    Some(Error::new(account.name.span(), message))
}

/// The accounts that parse, so that the code which uses them adds no errors, and all the mistakes.
pub(crate) fn parse(value: &[TokenTree]) -> (Vec<Account>, Result<()>) {
    let (mut accounts, mut errors) = (Vec::new(), Vec::new());
    let inner = match value {
        [TokenTree::Group(braces)] if braces.delimiter() == Delimiter::Brace => {
            flatten(braces.stream())
        }
        _ => Vec::new(),
    };
    if inner.is_empty() {
        errors.push(Error::new_spanned(TokenStream::from_iter(value.iter().cloned()), FORM));
    }
    let mut rest = &inner[..];
    while let Some(first) =
        rest.first().filter(|_| accounts.len() + errors.len() <= 2 * MAX_ACCOUNTS)
    {
        let (entry, after) = rest.split_at(entry_len(rest));
        match account(entry) {
            _ if entry.is_empty() => {
                errors.push(Error::new(first.span(), format!("remove this `{first}`")))
            }
            Ok(new) => match name_mistake(&new, &accounts) {
                Some(error) => errors.push(error),
                None => accounts.push(new),
            },
            Err(error) => {
                let named =
                    if let TokenTree::Ident(name) = first { Some(name.clone()) } else { None };
                let stand_in = named.map(|name| Account { name, limit: None });
                accounts.extend(stand_in.filter(|it| name_mistake(it, &accounts).is_none()));
                errors.push(error);
            }
        }
        rest = match after {
            [next, later @ ..] if is_punct(next, ';') => {
                errors.push(Error::new(
                    next.span(),
                    "commas separate the accounts: write `,` for `;`",
                ));
                later
            }
            [next, ..] if !is_punct(next, ',') && !entry.is_empty() => {
                errors.push(Error::new(next.span(), format!("a comma is missing before `{next}`")));
                after
            }
            _ => after.get(1..).unwrap_or_default(),
        };
    }
    let combined = errors.into_iter().reduce(|mut all, error| {
        all.combine(error);
        all
    });
    (accounts, combined.map_or(Ok(()), Err))
}

/// Their names, with that of `Other` if there is any.
pub(crate) fn names(accounts: &[Account]) -> Vec<String> {
    accounts
        .iter()
        .map(|it| plain_name(&it.name))
        .chain(accounts.first().map(|_| "other".into()))
        .collect()
}

/// The value of `LayerOptions::ACCOUNTS`.
pub(crate) fn specs(rt: &Ident, accounts: &[Account]) -> TokenStream {
    let none = quote!(::#rt::__private::AccountSpec::NO_LIMIT);
    let limit = |Account { name, limit }: &Account| {
        let span = shown_at(name.span());
        let rt = Ident::new(&rt.to_string(), span);
        limit
            .as_ref()
            .map_or(none.clone(), |it| quote_spanned!(span=> ::#rt::__private::checked_limit(#it)))
    };
    let (names, limits) = (names(accounts), accounts.iter().map(limit).chain([none.clone()]));
    quote!(&[#(::#rt::__private::AccountSpec { name: #names, limit: #limits }),*])
}

pub(crate) fn items(rt: &Ident, accounts: &[Account]) -> Option<TokenStream> {
    accounts.first()?;
    let variants = Vec::from_iter(accounts.iter().filter_map(|it| variant_of(&it.name)));
    let (names, count) = (names(accounts), accounts.len() + 1);
    let docs = names.iter().map(|name| format!("The account `{name}`."));
    Some(quote! {
        /// Who a block of this set is charged to.
        #[derive(
            ::core::clone::Clone, ::core::marker::Copy, ::core::fmt::Debug,
            ::core::cmp::PartialEq, ::core::cmp::Eq, ::core::hash::Hash,
        )]
        #[allow(dead_code)]
        pub enum Account {
            #(#[doc = #docs] #variants,)*
            /// Whatever is in no other account.
            Other,
        }
        ::#rt::__format_by_name!(Account);

        #[allow(dead_code)]
        impl Account {
            /// Every account, in the order declared, and then `Other`.
            pub const ALL: [Self; #count] = [#(Self::#variants,)* Self::Other];

            /// The name in the declaration.
            #[must_use]
            pub const fn name(self) -> &'static ::core::primitive::str {
                [#(#names),*][self as ::core::primitive::usize]
            }

            /// Runs the closure, and charges the blocks that it takes to this account. Those of an interrupt or
            /// another thread are not charged to it.
            #[inline]
            pub fn scope<__R>(self, __f: impl ::core::ops::FnOnce() -> __R) -> __R {
                Pools::__in_account(self as ::core::primitive::usize, __f)
            }

            /// A future that is in this account each time that it is polled, and as it is dropped.
            #[inline]
            pub fn wrap<__F: ::core::future::IntoFuture>(self, __future: __F) -> impl ::core::future::Future<Output = __F::Output> {
                Pools::__wrap_in_account(self as ::core::primitive::usize, __future)
            }

            /// The account's figures.
            #[must_use]
            pub fn status(self) -> ::#rt::AccountStatus {
                Pools::__account_status(self as ::core::primitive::usize)
            }
        }
    })
}
