//! Holds the sets' locks across `fork`, as libc does for its own allocator. The child has only the
//! thread that forked, so a lock that another thread held would stay held for ever.

use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use super::{LOCKS, spin};

/// The thread that holds every lock, or 0.
static FORKING: AtomicUsize = AtomicUsize::new(0);

/// Registers the handlers on the first call. That is early, so other libraries' handlers, which may
/// wait for a thread that allocates, run before the locks are taken.
#[inline]
pub(super) fn watch() {
    static WATCHING: AtomicBool = AtomicBool::new(false);
    // The flag is set first, as registering may allocate.
    if !WATCHING.load(Relaxed) && !WATCHING.swap(true, Relaxed) {
        // SAFETY: the handlers take no arguments, and touch only this module's statics.
        unsafe { libc::pthread_atfork(Some(take_all), Some(release_all), Some(release_all)) };
    }
}

/// Whether this thread holds every lock. A handler that was registered earlier may then allocate.
#[inline]
pub(super) fn is_under_way_here() -> bool {
    let forking = FORKING.load(Relaxed);
    forking != 0 && forking == this_thread()
}

fn this_thread() -> usize {
    // SAFETY: it has no precondition.
    unsafe { libc::pthread_self() as usize }
}

extern "C" fn take_all() {
    LOCKS.iter().for_each(|lock| spin::acquire(&lock.0));
    FORKING.store(this_thread(), Relaxed);
}

extern "C" fn release_all() {
    FORKING.store(0, Relaxed);
    LOCKS.iter().for_each(|lock| spin::release(&lock.0));
}
