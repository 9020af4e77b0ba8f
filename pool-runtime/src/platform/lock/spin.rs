//! The spin lock's protocol. It takes its atomics from its parent, so that `loom` checks this file.

use super::{AtomicBool, Ordering, relax};

struct Release<'a>(&'a AtomicBool);

impl Drop for Release<'_> {
    #[inline]
    fn drop(&mut self) {
        release(self.0);
    }
}

#[inline]
pub(super) fn with<R>(held: &AtomicBool, f: impl FnOnce() -> R) -> R {
    acquire(held);
    let _release = Release(held);
    f()
}

#[inline]
pub(super) fn acquire(held: &AtomicBool) {
    if !try_acquire(held) {
        wait_for(held);
    }
}

#[inline]
pub(super) fn release(held: &AtomicBool) {
    held.store(false, Ordering::Release);
}

#[inline]
fn try_acquire(held: &AtomicBool) -> bool {
    held.compare_exchange(false, true, Ordering::Acquire, Ordering::Relaxed).is_ok()
}

#[cold]
fn wait_for(held: &AtomicBool) {
    let mut attempt: u32 = 0;
    while held.load(Ordering::Relaxed) || !try_acquire(held) {
        relax(attempt);
        attempt = attempt.saturating_add(1);
    }
}
