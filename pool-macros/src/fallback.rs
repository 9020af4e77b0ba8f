//! A harmless stand-in for a declaration with mistakes, so that the code that uses the set adds no
//! errors of its own, and editors keep working. It keeps what only the compiler can check, so that
//! those mistakes are reported in the same pass.

use proc_macro2::{Ident, Span, TokenStream};

use crate::ast::{BlockSize, Class, Declaration, Quantity, Setting, variant_of};

fn number(value: u64) -> Quantity {
    Quantity::Number(value, Span::call_site())
}

fn setting<T>(key: &str, value: T) -> Option<Setting<T>> {
    Some(Setting { key: Ident::new(key, Span::call_site()), value })
}

fn if_expression(setting: Option<Setting<Quantity>>) -> Option<Setting<Quantity>> {
    setting.filter(|setting| matches!(setting.value, Quantity::Expression(_)))
}

pub(crate) fn stand_in(faulty: Declaration) -> Declaration {
    let broken = faulty.broken.into_iter().map(|name| Class {
        name,
        size: BlockSize::Bytes(number(4)),
        count: number(1),
        reserve: None,
        tokens: TokenStream::new(),
    });
    let mut classes: Vec<Class> = Vec::new();
    for mut class in faulty.classes.into_iter().chain(broken) {
        if let BlockSize::Bytes(Quantity::Number(size, _)) = &mut class.size {
            *size = 4;
        }
        if let Quantity::Number(count, _) = &mut class.count {
            *count = 1;
        }
        class.reserve = None;
        let variant = variant_of(&class.name);
        if classes.len() < 64
            && variant.is_some()
            && classes.iter().all(|class| variant_of(&class.name) != variant)
        {
            classes.push(class);
        }
    }
    Declaration {
        classes,
        ecc: faulty.ecc,
        wait: setting("wait", true),
        align: if_expression(faulty.align),
        heap: if_expression(faulty.heap).or_else(|| setting("heap", number(0))),
        max_chunks: if_expression(faulty.max_chunks),
        lock: faulty.lock,
        on_event: faulty.on_event,
        debug: faulty.debug,
        record: faulty.record,
        reclaim: faulty.reclaim,
        context: faulty.context,
        accounts: faulty.accounts,
        ..Declaration::default()
    }
}
