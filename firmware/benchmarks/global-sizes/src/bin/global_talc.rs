//! talc in a critical section as the global allocator.

#![no_std]
#![no_main]

use core::alloc::{GlobalAlloc, Layout};

use global_sizes::{ARENA_BYTES, arena};
use talc::{DefaultBinning, cell::TalcCell, source::Manual};

struct Locked(TalcCell<Manual, DefaultBinning>);

// SAFETY: every call is in a critical section.
unsafe impl Sync for Locked {}

// SAFETY: talc keeps the same contract.
unsafe impl GlobalAlloc for Locked {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise is the same.
        critical_section::with(|_| unsafe { self.0.alloc(layout) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise is the same.
        critical_section::with(|_| unsafe { self.0.dealloc(block, layout) });
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller's promise is the same.
        critical_section::with(|_| unsafe { self.0.realloc(block, layout, size) })
    }
}

#[global_allocator]
static ALLOCATOR: Locked = Locked(TalcCell::new(Manual));

global_sizes::program! {
    // SAFETY: this runs once, and nothing else uses the arena.
    critical_section::with(|_| unsafe { ALLOCATOR.0.claim(arena(), ARENA_BYTES) });
}
