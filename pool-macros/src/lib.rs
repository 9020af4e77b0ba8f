//! The `#[memory_pools]` attribute. Depend on `pool-runtime`, which re-exports it.

#![forbid(unsafe_code)]

mod accounts;
mod advice;
mod ast;
mod c_api;
mod class;
mod condition;
mod debug;
mod entries;
mod expand;
mod fallback;
mod layers;
mod module;
mod nesting;
mod number;
mod options;
mod parse;
mod tokens;
mod validate;
mod warning;

use proc_macro::TokenStream;
use proc_macro_crate::FoundCrate;
use proc_macro2::{Ident, Span};

use crate::{condition::Fork, expand::Expansion, module::Module};

/// Declares a set: static pools, and optionally a heap behind them.
///
// The first definition of a link counts, so these lead into the API docs in place of the manual.
/// [accounts]: ../pool_runtime/struct.AccountStatus.html
/// [ECC]: ../pool_runtime/struct.EccBox.html
/// [events]: ../pool_runtime/enum.Event.html
/// [handles]: ../pool_runtime/struct.PoolBox.html
/// [heap]: ../pool_runtime/struct.Heap.html
/// [leaks]: ../pool_runtime/struct.Set.html#method.live
/// [lock]: ../pool_runtime/trait.Lock.html
/// [recording]: ../pool_runtime/struct.Record.html
/// [reserves]: ../pool_runtime/struct.PoolBox.html#method.new_in
/// [waiting]: ../pool_runtime/struct.PoolBox.html#method.new_async
///
#[doc = include_str!(concat!("../", env!("CARGO_PKG_README")))]
#[proc_macro_attribute]
pub fn memory_pools(arguments: TokenStream, item: TokenStream) -> TokenStream {
    if let Some(fork) = Fork::of(arguments.clone().into()) {
        return TokenStream::from_iter([fork.attributes(&runtime_name()).into(), item]);
    }
    let mut errors = Vec::new();
    let mut declaration = parse::declaration(arguments.into(), &mut errors);
    validate::declaration(&declaration, &mut errors);
    if !errors.is_empty() {
        declaration = fallback::stand_in(declaration);
    }
    let mut output = match Module::parse(item.clone().into()) {
        Ok(module) => module
            .with_items(Expansion { declaration: &declaration, runtime: runtime_name() }.items()),
        Err(error) => {
            errors.push(error);
            item.into()
        }
    };
    output.extend(errors.into_iter().map(syn::Error::into_compile_error));
    output.into()
}

/// What the calling crate's manifest calls the runtime.
fn runtime_name() -> Ident {
    let renamed = match proc_macro_crate::crate_name("pool-runtime") {
        Ok(FoundCrate::Name(name)) => syn::parse_str(&name).ok(),
        Ok(FoundCrate::Itself) | Err(_) => None,
    };
    renamed.unwrap_or_else(|| Ident::new("pool_runtime", Span::call_site()))
}
