//! The options in braces after `debug = true`.

use proc_macro2::TokenStream;
use syn::{Error, LitBool, Result};

use crate::{
    ast::{Declaration, is_on, plain_name, set},
    class,
    entries::{self, Entry},
    number::Units,
    tokens::is_punct,
};

pub(crate) fn add_options(declaration: &mut Declaration, options: TokenStream) -> Result<()> {
    let form = "the braces after `debug = true` take `frames = COUNT`, `fill = false` and `stack_table = BYTES`";
    // `entries` would skip a `cfg`, which only the attribute's own entries may have.
    if let Some(hash) = options.clone().into_iter().find(|token| is_punct(token, '#')) {
        return Err(Error::new(hash.span(), "put the `cfg` before `debug`"));
    }
    for entry in entries::split(options) {
        let Entry { name, value } = entry.map_err(|it| Error::new(it.error.span(), form))?;
        let tokens: TokenStream = value.iter().cloned().collect();
        let quantity = |units| class::quantity(&value, units, &tokens);
        match plain_name(&name).as_str() {
            _ if !is_on(declaration.debug.as_ref()) => {
                Err(Error::new(name.span(), "these options need `debug = true`: remove the braces"))
            }
            "frames" => set(&mut declaration.frames, name, quantity(Units::None)),
            "stack_table" => set(&mut declaration.stack_table, name, quantity(Units::Bytes)),
            "fill" => {
                let flag = syn::parse2::<LitBool>(tokens.clone()).map(|flag| flag.value);
                let expected = |_| Error::new_spanned(&tokens, "`fill` takes `true` or `false`");
                set(&mut declaration.fill, name, flag.map_err(expected))
            }
            _ => Err(Error::new(name.span(), form)),
        }?;
    }
    Ok(())
}
