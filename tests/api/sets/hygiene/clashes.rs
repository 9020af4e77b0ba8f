//! Items that are named like anything that an expansion might use. Firmware includes this file too.

/// Declares a module for each kind of item, with `$set` on it.
macro_rules! sets_among_clashes {
    ($($module:ident: $kind:ident, #[$set:meta];)*) => {$(
        #[$set]
        #[allow(warnings, clippy::all)]
        #[no_implicit_prelude]
        mod $module {
            clashes! { $kind:
                size pointer count align out block reent address event category hook position
                f fmt formatter other state hasher rhs at bytes class name value handle layout
                malloc calloc realloc free aligned_alloc memalign posix_memalign malloc_usable_size
                malloc_r reallocf valloc c_int c_void usize u8 str bool core std alloc pool_runtime defmt
                C T R D H Option Some None Result Ok Err Clone Copy Debug PartialEq Eq Hash Sized
                FnOnce Formatter Format Set Lock Event Ecc Tlsf Plan Declaration ALL STATIC_MEMORY
            }

            trait Captures: ::core::marker::Sized {
                fn name(&self) {}
                fn len(self) {}
                fn block_size(self) {}
                fn sorted(self) {}
                fn position(self) {}
                fn take(self) {}
                fn parts(self) {}
                fn bytes(self) {}
            }
            impl<Any> Captures for Any {}

            pub(crate) fn memory() -> ::core::primitive::usize {
                <[_]>::len(::pool_runtime::static_memory!(64).unwrap())
            }
        }
    )*};
}

macro_rules! clashes {
    (consts: $($name:ident)*) => { $(const $name: () = ();)* };
    (statics: $($name:ident)*) => { $(static $name: () = ();)* };
    (structs: $($name:ident)*) => { $(struct $name;)* };
    (types: $($name:ident)*) => { $(type $name = (); fn $name() {})* };
    (modules: $($name:ident)*) => { $(mod $name {})* };
}
