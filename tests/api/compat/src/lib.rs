//! What the attribute generates: a module's items, and the C symbols.

#![no_std]

use core::alloc::Layout;

use pool_runtime::{DefaultLock, Event, Lock, Record, memory_pools};

#[memory_pools(
    small = 8x4, typed = [u64; 2], heap = 1KiB, fit = best, max_chunks = 1, ecc = true, spill = true,
    wait = true, align = 8, section = unsafe(".bank"), lock = crate::OwnLock,
    on_event = crate::ignore, c_api = "pool_",
)]
pub mod every_option {}

#[memory_pools(
    eth = 64x4 { reserve = 1 }, heap = 1KiB, ecc = burst, #[cfg(not(test))] debug = true, wipe = true,
    record = crate::discard, reclaim = crate::give_nothing, c_api = "full_" { diagnostics = true },
)]
pub mod more_options {}

#[memory_pools(heap = 1KiB, ecc = false, c_api = "")]
pub mod libc {}

fn ignore(_: Event) {}

fn discard(_: Record) {}

fn give_nothing(_: Layout) -> bool {
    false
}

/// A new required item in the trait would break this, and every user's lock.
struct OwnLock;

// SAFETY: it is the default lock.
unsafe impl Lock for OwnLock {
    fn with<R>(f: impl FnOnce() -> R) -> R {
        DefaultLock::with(f)
    }
}
