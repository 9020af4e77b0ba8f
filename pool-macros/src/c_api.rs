//! The options in braces after `c_api`'s prefix.

use proc_macro2::TokenStream;
use syn::{Error, LitBool, Result};

use crate::{
    ast::{Declaration, plain_name, set},
    entries::{self, Entry},
    tokens::is_punct,
};

pub(crate) fn add_options(declaration: &mut Declaration, options: TokenStream) -> Result<()> {
    let form = "the braces after a prefix take `diagnostics = true` or `diagnostics = false`";
    // `entries` would skip a `cfg`, which only the attribute's own entries may have.
    if let Some(hash) = options.clone().into_iter().find(|token| is_punct(token, '#')) {
        return Err(Error::new(hash.span(), "put the `cfg` before `c_api`"));
    }
    let has_prefix = declaration.c_api.as_ref().is_some_and(|it| !it.value.value().is_empty());
    for entry in entries::split(options) {
        let Entry { name, value } = entry.map_err(|it| Error::new(it.error.span(), form))?;
        let value: TokenStream = value.into_iter().collect();
        let flag = match syn::parse2::<LitBool>(value.clone()) {
            _ if plain_name(&name) != "diagnostics" => Err(Error::new(name.span(), form)),
            Err(_) => Err(Error::new_spanned(value, form)),
            Ok(flag) if flag.value && !has_prefix => Err(Error::new(
                name.span(),
                "`diagnostics` needs a prefix: write `\"pool_\"`, and let `pool_libc.c` replace libc's allocator",
            )),
            Ok(flag) => Ok(flag.value),
        }?;
        set(&mut declaration.c_diagnostics, name, Ok(flag))?;
    }
    Ok(())
}
