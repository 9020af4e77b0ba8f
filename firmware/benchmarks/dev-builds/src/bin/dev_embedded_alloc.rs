//! embedded-alloc's TLSF, with as many bytes as `dev_pools` has.

#![no_std]
#![no_main]

use core::mem::MaybeUninit;

const ARENA_BYTES: usize = 16 * 8 + 64 * 8 + 4096;

#[global_allocator]
static ALLOCATOR: embedded_alloc::TlsfHeap = embedded_alloc::TlsfHeap::empty();

fn set_up() {
    static mut ARENA: MaybeUninit<[u8; ARENA_BYTES]> = MaybeUninit::uninit();
    // SAFETY: this runs once, and nothing else uses the arena.
    unsafe { ALLOCATOR.init(&raw mut ARENA as usize, ARENA_BYTES) };
}

#[unsafe(export_name = "main")]
extern "C" fn start() -> ! {
    dev_builds::run(set_up)
}
