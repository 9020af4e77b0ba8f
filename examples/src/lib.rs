//! What the PC's examples share with their firmware twins.

#![no_std]

pub mod bugs;
pub mod satellite;

/// Runs the code in the README and the docs as doctests.
#[cfg(doctest)]
mod pages {
    macro_rules! pages {
        ($($name:ident: $path:literal,)*) => {$(
            #[doc = include_str!($path)]
            mod $name {}
        )*};
    }

    pages! {
        readme: "../../README.md",
        boards: "../../docs/boards.md",
        c: "../../docs/c.md",
        concepts: "../../docs/concepts.md",
        debugging: "../../docs/debugging.md",
        ecc: "../../docs/ecc.md",
        handles: "../../docs/handles.md",
        heap: "../../docs/heap.md",
        sizing: "../../docs/sizing.md",
    }
}
