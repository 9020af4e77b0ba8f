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
        system::look_up();
        // SAFETY: the handlers take no arguments, and touch only this module's statics.
        unsafe { libc::pthread_atfork(Some(take_all), Some(in_parent), Some(in_child)) };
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
    // Only this thread could hold a lock: it forks in a signal handler, and would wait for itself.
    if system::has_one_thread() {
        return;
    }
    system::lock_streams();
    LOCKS.iter().for_each(|lock| spin::acquire(&lock.0));
    FORKING.store(this_thread(), Relaxed);
}

/// Whether `take_all` had taken them.
fn release_all() -> bool {
    let is_held = is_under_way_here();
    if is_held {
        FORKING.store(0, Relaxed);
        LOCKS.iter().for_each(|lock| spin::release(&lock.0));
    }
    is_held
}

extern "C" fn in_parent() {
    if release_all() {
        // SAFETY: `take_all` locked them on this thread.
        unsafe { system::unlock_streams() };
    }
}

extern "C" fn in_child() {
    if release_all() {
        // SAFETY: the child has no other thread.
        unsafe { system::reset_lock_of_streams() };
    }
}

/// glibc's `fork` locks its list of streams after the handlers have run. That lock's holder may be
/// waiting for a stream whose holder allocates, so it is taken first here. It is re-entrant.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod system {
    use core::{
        ptr::null_mut,
        sync::atomic::{AtomicPtr, AtomicU8, Ordering::Relaxed},
    };

    unsafe extern "C" {
        #[link_name = "_IO_list_lock"]
        pub(super) safe fn lock_streams();
        #[link_name = "_IO_list_unlock"]
        pub(super) fn unlock_streams();
        #[link_name = "_IO_list_resetlock"]
        pub(super) fn reset_lock_of_streams();
    }

    static HAS_ONE_THREAD: AtomicPtr<AtomicU8> = AtomicPtr::new(null_mut());

    /// By name, as glibc has had this flag only since 2.32.
    pub(super) fn look_up() {
        // SAFETY: the name ends in a zero.
        let flag = unsafe { libc::dlsym(libc::RTLD_DEFAULT, c"__libc_single_threaded".as_ptr()) };
        HAS_ONE_THREAD.store(flag.cast(), Relaxed);
    }

    pub(super) fn has_one_thread() -> bool {
        // SAFETY: it is null, or a byte of glibc's that any thread may read.
        unsafe { HAS_ONE_THREAD.load(Relaxed).as_ref() }.is_some_and(|flag| flag.load(Relaxed) != 0)
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
mod system {
    pub(super) fn look_up() {}

    pub(super) fn has_one_thread() -> bool {
        false
    }

    pub(super) fn lock_streams() {}

    pub(super) unsafe fn unlock_streams() {}

    pub(super) unsafe fn reset_lock_of_streams() {}
}
