//! The default lock on a PC. It neither allocates nor links `std`, so it can serve the global
//! allocator and `no_std` libraries.

use core::sync::atomic::{AtomicBool, Ordering};

#[cfg(all(feature = "replace-host-malloc", unix, not(target_os = "emscripten")))]
#[path = "fork.rs"]
mod fork;
#[path = "spin.rs"]
mod spin;

/// Sets share these by address, so that unrelated sets seldom contend and hold no lock state.
static LOCKS: [OwnCacheLine; 64] = [const { OwnCacheLine(AtomicBool::new(false)) }; 64];

#[repr(align(64))]
struct OwnCacheLine(AtomicBool);

#[inline]
pub(super) fn with_lock_for<R>(address: Option<usize>, f: impl FnOnce() -> R) -> R {
    // A user's own `with` may allocate, so it must share its lock with no set.
    static UNSHARED: AtomicBool = AtomicBool::new(false);
    let Some(address) = address else { return spin::with(&UNSHARED, f) };
    #[cfg(all(feature = "replace-host-malloc", unix, not(target_os = "emscripten")))]
    {
        fork::watch();
        if fork::is_under_way_here() {
            return f();
        }
    }
    let scattered = (address as u32).wrapping_mul(0x9E37_79B1) >> (u32::BITS - LOCKS.len().ilog2());
    spin::with(&LOCKS[scattered as usize].0, f)
}

/// Backs off, and soon gives up the processor: the holder may be waiting for it.
fn relax(attempt: u32) {
    #[cfg(not(windows))]
    unsafe extern "C" {
        #[link_name = "sched_yield"]
        safe fn yield_thread() -> i32;
    }
    #[cfg(windows)]
    #[link(name = "kernel32")]
    unsafe extern "system" {
        #[link_name = "SwitchToThread"]
        safe fn yield_thread() -> i32;
    }

    if attempt < 4 {
        (0..16 << attempt).for_each(|_| core::hint::spin_loop());
    } else {
        yield_thread();
    }
}
