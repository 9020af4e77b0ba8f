//! The sets that `build.rs` declares.

use pool_runtime::HeapStatus;

use crate::{
    at_most,
    memory::{self, Memory},
    offers,
};

include!(concat!(env!("OUT_DIR"), "/grid.rs"));

fn give_nothing(_: core::alloc::Layout) -> bool {
    false
}

fn ram<const KINDS: usize>(declaration: &str, bytes: [usize; KINDS]) {
    at_most(format_args!("{declaration}: RAM_BYTES"), &bytes);
}

fn fresh_heap(declaration: &str, heaps: [HeapStatus; 6]) {
    offers(format_args!("{declaration}"), heaps.map(Some));
}

/// A set keeps its regions. Each is larger than the last, so that it decides `largest_free`.
fn grown_heap(declaration: &str, add_to_sets: [fn(Memory) -> Option<HeapStatus>; 6]) {
    for bytes in [400, 601, 777, 1024, 1500, 2048, 3000, 4096, 9999, 16_384, 40_000, 65_536] {
        let heaps = add_to_sets.map(|add| add(memory::keep(bytes)));
        offers(format_args!("{declaration}, after adding {bytes}"), heaps);
    }
}
