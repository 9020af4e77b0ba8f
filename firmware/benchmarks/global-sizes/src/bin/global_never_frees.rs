//! The least global allocator: it moves a mark up its arena, and never frees.

#![no_std]
#![no_main]

use core::{
    alloc::{GlobalAlloc, Layout},
    cell::Cell,
    ptr::null_mut,
};

use critical_section::Mutex;
use global_sizes::{ARENA_BYTES, arena};

struct NeverFrees {
    used_bytes: Mutex<Cell<usize>>,
}

// SAFETY: each block is aligned, inside the arena, and given out once.
unsafe impl GlobalAlloc for NeverFrees {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        critical_section::with(|section| {
            let used_bytes = self.used_bytes.borrow(section);
            let padding = (arena().addr() + used_bytes.get()).wrapping_neg() & (layout.align() - 1);
            let start = used_bytes.get() + padding;
            if start.saturating_add(layout.size()) > ARENA_BYTES {
                return null_mut();
            }
            used_bytes.set(start + layout.size());
            arena().wrapping_add(start)
        })
    }

    unsafe fn dealloc(&self, _: *mut u8, _: Layout) {}
}

#[global_allocator]
static ALLOCATOR: NeverFrees = NeverFrees { used_bytes: Mutex::new(Cell::new(0)) };

global_sizes::program!();
