//! A harmless stand-in for a declaration with mistakes, so that the code that uses the set adds no
//! errors of its own, and editors keep working.

use proc_macro2::{Ident, Span, TokenStream};

use crate::ast::{BlockSize, Class, Declaration, Quantity, Setting, variant_of};

pub(crate) fn stand_in(faulty: Declaration) -> Declaration {
    let number = |value| Quantity::Number(value, Span::call_site());
    let key = || Ident::new("heap", Span::call_site());
    let mut classes: Vec<Class> = Vec::new();
    for name in faulty.classes.into_iter().map(|class| class.name).chain(faulty.broken) {
        let variant = variant_of(&name);
        if classes.len() < 64
            && variant.is_some()
            && classes.iter().all(|class| variant_of(&class.name) != variant)
        {
            classes.push(Class {
                name,
                size: BlockSize::Bytes(number(4)),
                count: number(1),
                tokens: TokenStream::new(),
            });
        }
    }
    Declaration {
        classes,
        heap: Some(Setting { key: key(), value: number(0) }),
        wait: Some(Setting { key: key(), value: true }),
        ..Declaration::default()
    }
}
