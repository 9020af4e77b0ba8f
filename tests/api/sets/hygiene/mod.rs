//! No item in a set's module can clash with the expansion.

#[macro_use]
mod clashes;

use pool_runtime::{Event, memory_pools, static_memory};

fn ignore(_: Event) {}

macro_rules! tests {
    ($($kind:ident: $prefix:literal,)*) => {$(
        sets_among_clashes! {
            $kind: $kind, #[memory_pools(
                large = 64x2, small = [::core::primitive::u32; 2], heap = 1KiB, max_chunks = 1,
                wait = true, on_event = super::ignore, c_api = $prefix,
            )];
        }

        #[test]
        fn $kind() {
            let boxed = $kind::PoolBox::new(7u32).unwrap();
            let home = $kind::category_of((&raw const *boxed).cast()).unwrap();
            assert_eq!(Some(home), $kind::category_for_size(4));
            assert_eq!((format!("{home:?}"), home.name(), $kind::memory()), ("Small".into(), "small", 64));
        }
    )*};
}

tests! {
    consts: "consts_",
    statics: "statics_",
    structs: "structs_",
    types: "types_",
    modules: "modules_",
}

#[test]
fn static_memory_sees_the_callers_constants() {
    const STATIC_MEMORY: usize = 48;
    assert_eq!(static_memory!(STATIC_MEMORY).unwrap().len(), 48);
}
