//! Panics that must not unwind.

#![forbid(unsafe_code)]

/// Runs `f` where unwinding is not allowed, so that a hook or waker that panics aborts.
#[inline(always)]
pub(crate) fn abort_on_panic<R>(f: impl FnOnce() -> R) -> R {
    #[cfg(panic = "unwind")]
    {
        #[allow(improper_ctypes_definitions, reason = "only Rust calls it")]
        #[inline(always)]
        extern "C" fn no_unwind<R>(f: impl FnOnce() -> R) -> R {
            f()
        }
        no_unwind(f)
    }
    #[cfg(not(panic = "unwind"))]
    f()
}
