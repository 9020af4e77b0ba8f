//! embedded-alloc's TLSF as the global allocator.

#![no_std]
#![no_main]

use sizes::global::{ARENA_BYTES, arena};

#[global_allocator]
static ALLOCATOR: embedded_alloc::TlsfHeap = embedded_alloc::TlsfHeap::empty();

sizes::global_program! {
    // SAFETY: this runs once, and nothing else uses the arena.
    unsafe { ALLOCATOR.init(arena().expose_provenance(), ARENA_BYTES) };
}
