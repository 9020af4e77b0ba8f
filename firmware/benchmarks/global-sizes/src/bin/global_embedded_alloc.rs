//! embedded-alloc's TLSF as the global allocator.

#![no_std]
#![no_main]

use global_sizes::{ARENA_BYTES, arena};

#[global_allocator]
static ALLOCATOR: embedded_alloc::TlsfHeap = embedded_alloc::TlsfHeap::empty();

global_sizes::program! {
    // SAFETY: this runs once, and nothing else uses the arena.
    unsafe { ALLOCATOR.init(arena().expose_provenance(), ARENA_BYTES) };
}
