//! Mutual exclusion around bookkeeping.

mod external;

pub use external::ExternLock;

pc_or_firmware! {
    {
        mod pc;
        use pc::with_lock_for;
    } else {
        mod firmware;
        use firmware::with_lock_for;
    }
}

/// A way to keep other users of a set out for a few instructions.
///
/// Name one with `lock = path::Type` to mask only some interrupts, or to use an RTOS's lock. The
/// runtime never nests calls to `with`, and runs none of your code inside one.
///
/// ```
/// use std::sync::Mutex;
///
/// struct Scheduler;
///
/// // SAFETY: one mutex is held around every closure.
/// unsafe impl pool_runtime::Lock for Scheduler {
///     fn with<R>(f: impl FnOnce() -> R) -> R {
///         static HELD: Mutex<()> = Mutex::new(());
///         let _guard = HELD.lock().unwrap();
///         f()
///     }
/// }
///
/// #[pool_runtime::memory_pools(small = 8x4, lock = crate::Scheduler)]
/// mod config {}
/// # fn main() { config::PoolBox::new(1u8).unwrap(); }
/// ```
///
/// # Safety
///
/// While `f` runs, no other thread, core or interrupt that uses the same set, pool or heap may run
/// a closure of its own, and each closure must see every write made before the previous one ended.
/// Dropping a handle is such a use. `with` does not unwind, and is the only method implemented.
pub unsafe trait Lock {
    /// Runs `f` with the lock held.
    fn with<R>(f: impl FnOnce() -> R) -> R;

    /// As `with`, but it need only exclude callers that pass the same address.
    #[doc(hidden)]
    #[inline(always)]
    fn __with_address<R>(_address: usize, f: impl FnOnce() -> R) -> R {
        Self::with(f)
    }
}

/// The lock used unless another is named: a `critical-section` in firmware, and on a PC a spin
/// lock that needs no set-up and is not re-entrant.
#[derive(Debug)]
pub enum DefaultLock {}

// SAFETY: a critical section excludes every other one. On a PC one address always picks the same
// spin lock, which acquires and releases.
unsafe impl Lock for DefaultLock {
    #[inline(always)]
    fn with<R>(f: impl FnOnce() -> R) -> R {
        with_lock_for(None, f)
    }

    #[inline(always)]
    fn __with_address<R>(address: usize, f: impl FnOnce() -> R) -> R {
        with_lock_for(Some(address), f)
    }
}
