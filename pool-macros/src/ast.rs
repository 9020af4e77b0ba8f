//! A declaration, as it was written.

use proc_macro2::{Ident, Span, TokenStream};
use syn::{Error, LitStr, Result};

/// A size, count or alignment.
pub(crate) enum Quantity {
    /// With its unit applied.
    Number(u64, Span),
    /// A const expression, which only the compiler can evaluate.
    Expression(TokenStream),
}

pub(crate) enum BlockSize {
    Bytes(Quantity),
    OfType(TokenStream),
}

pub(crate) struct Class {
    pub(crate) name: Ident,
    pub(crate) size: BlockSize,
    pub(crate) count: Quantity,
    pub(crate) reserve: Option<Setting<Quantity>>,
    /// What stands after the `=`, for errors.
    pub(crate) tokens: TokenStream,
}

pub(crate) struct Account {
    pub(crate) name: Ident,
    pub(crate) limit: Option<Quantity>,
}

#[derive(Clone, Copy)]
pub(crate) enum Fit {
    Tlsf,
    Best,
    First,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Ecc {
    Off,
    On,
    Burst,
}

/// An option's value, and its name for errors.
pub(crate) struct Setting<T> {
    pub(crate) key: Ident,
    pub(crate) value: T,
}

#[derive(Default)]
pub(crate) struct Declaration {
    pub(crate) classes: Vec<Class>,
    pub(crate) ecc: Option<Setting<Ecc>>,
    pub(crate) spill: Option<Setting<bool>>,
    pub(crate) wait: Option<Setting<bool>>,
    pub(crate) align: Option<Setting<Quantity>>,
    pub(crate) heap: Option<Setting<Quantity>>,
    pub(crate) max_chunks: Option<Setting<Quantity>>,
    pub(crate) fit: Option<Setting<Fit>>,
    pub(crate) section: Option<Setting<LitStr>>,
    pub(crate) control_section: Option<Setting<LitStr>>,
    pub(crate) c_api: Option<Setting<LitStr>>,
    /// In the braces after `c_api`'s prefix.
    pub(crate) c_diagnostics: Option<Setting<bool>>,
    pub(crate) lock: Option<Setting<TokenStream>>,
    pub(crate) on_event: Option<Setting<TokenStream>>,
    pub(crate) debug: Option<Setting<bool>>,
    /// These three are in the braces after `debug = true`.
    pub(crate) frames: Option<Setting<Quantity>>,
    pub(crate) fill: Option<Setting<bool>>,
    pub(crate) stack_table: Option<Setting<Quantity>>,
    pub(crate) wipe: Option<Setting<bool>>,
    pub(crate) record: Option<Setting<TokenStream>>,
    pub(crate) reclaim: Option<Setting<TokenStream>>,
    pub(crate) context: Option<Setting<TokenStream>>,
    pub(crate) accounts: Option<Setting<Vec<Account>>>,
    /// The names of entries that did not parse, so that one mistake does not cause others.
    pub(crate) broken: Vec<Ident>,
}

impl Declaration {
    pub(crate) fn accounts(&self) -> &[Account] {
        self.accounts.as_ref().map_or(&[], |it| &it.value)
    }

    pub(crate) fn has_ecc(&self) -> bool {
        self.ecc.as_ref().is_none_or(|ecc| ecc.value != Ecc::Off)
    }

    /// `debug` must survive the bugs that it looks for, so its bookkeeping is coded whatever `ecc` says.
    pub(crate) fn is_coded(&self) -> bool {
        self.has_ecc() || is_on(self.debug.as_ref())
    }
}

/// Fills an option's slot, unless that was done before.
pub(crate) fn set<T>(slot: &mut Option<Setting<T>>, key: Ident, value: Result<T>) -> Result<()> {
    if slot.is_some() {
        return Err(Error::new(key.span(), format!("`{key}` is set twice: remove one")));
    }
    *slot = Some(Setting { key, value: value? });
    Ok(())
}

pub(crate) fn is_on(flag: Option<&Setting<bool>>) -> bool {
    flag.is_some_and(|flag| flag.value)
}

/// A name without its `r#`.
pub(crate) fn plain_name(name: &Ident) -> String {
    syn::ext::IdentExt::unraw(name).to_string()
}

/// The `Category` variant for a class: `rx_buffers` gives `RxBuffers`. `None` if that is no name,
/// or would hide `Category::ALL`.
pub(crate) fn variant_of(name: &Ident) -> Option<Ident> {
    let capitalised = |word: &str| {
        let shouts = !word.chars().any(char::is_lowercase);
        let mut letters = word.chars();
        let first = letters.next().into_iter().flat_map(char::to_uppercase).collect::<String>();
        first + &if shouts { letters.as_str().to_lowercase() } else { letters.as_str().to_owned() }
    };
    let mut variant: String = plain_name(name).split('_').map(capitalised).collect();
    if variant.starts_with(|first: char| first.is_ascii_digit()) {
        variant.insert(0, '_');
    }
    syn::parse_str::<Ident>(&variant)
        .ok()
        .filter(|variant| variant != "ALL")
        .map(|variant| Ident::new(&variant.to_string(), Span::call_site()))
}
