//! A lock for several Cortex-M cores. It needs only the crate `cortex-m`, and is meant to be copied.
//!
//! The cores must run privileged, and exclusive accesses to the RAM that holds `IS_HELD` must hold
//! between them: see "global monitor" in the chip's manual. No NMI or fault handler may use the set.

use core::sync::atomic::{
    AtomicBool, AtomicU32,
    Ordering::{Acquire, Relaxed, Release},
};

static IS_HELD: AtomicBool = AtomicBool::new(false);
static CONTENDED: AtomicU32 = AtomicU32::new(0);

/// Keeps out this core's interrupts and every other core. It is not re-entrant, nor fair.
pub struct SpinLock;

// SAFETY: masking keeps out this core's interrupts, and the flag the other cores. Taking the flag
// acquires what its last holder released.
unsafe impl pool_runtime::Lock for SpinLock {
    fn with<R>(f: impl FnOnce() -> R) -> R {
        // Masking comes first, or an interrupt could spin on a flag that its own core holds.
        cortex_m::interrupt::free(|_| {
            if IS_HELD.swap(true, Acquire) {
                wait_and_take();
            }
            let result = f();
            IS_HELD.store(false, Release);
            result
        })
    }
}

#[cold]
fn wait_and_take() {
    CONTENDED.fetch_add(1, Relaxed);
    while IS_HELD.load(Relaxed) || IS_HELD.swap(true, Acquire) {
        core::hint::spin_loop();
    }
}

/// How often a core has found the lock taken.
pub fn contended() -> u32 {
    CONTENDED.load(Relaxed)
}
