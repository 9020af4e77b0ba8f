//! A lock that times what runs inside it.

use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

use pool_runtime::Lock;

use crate::figure;

static LONGEST: AtomicU32 = AtomicU32::new(0);

pub struct Timed;

// SAFETY: there is one thread, and no interrupt.
unsafe impl Lock for Timed {
    #[inline(always)]
    fn with<R>(f: impl FnOnce() -> R) -> R {
        #[inline(never)]
        fn note(start: u32, end: u32) {
            LONGEST
                .store(LONGEST.load(Relaxed).max(board::instructions_between(start, end)), Relaxed);
        }
        let (start, result, end) =
            critical_section::with(|_| (board::now(), core::hint::black_box(f()), board::now()));
        note(start, end);
        result
    }
}

/// Prints the longest lock of `work` as a figure of that group.
pub fn longest_lock_in<R>(
    group: &str,
    name: impl core::fmt::Display,
    work: impl FnOnce() -> R,
) -> R {
    LONGEST.store(0, Relaxed);
    let result = work();
    figure!(LONGEST.load(Relaxed), "{group}/{name}");
    result
}
