//! The default lock on bare metal and RTOS targets.

use critical_section::RestoreState;

struct Held(RestoreState);

impl Drop for Held {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: this is the state that `acquire` gave, and each `Held` is a local, so they nest.
        unsafe { critical_section::release(self.0) };
    }
}

/// As `critical_section::with`, which builds for size leave out of line, at a cost in both
/// instructions and flash.
#[inline(always)]
pub(super) fn with_lock_for<R>(_address: Option<usize>, f: impl FnOnce() -> R) -> R {
    // SAFETY: dropping `_held` releases it, once.
    let _held = Held(unsafe { critical_section::acquire() });
    f()
}
