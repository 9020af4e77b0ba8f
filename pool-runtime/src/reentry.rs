//! Keeps a user's function from being entered again by a call that it makes itself.

use core::cell::Cell;

use crate::owner::{Locked, Owner, lock};

/// Names a flag in an owner's bookkeeping. If there is no such flag, the function never runs.
pub(crate) type Flag<O> = for<'l> fn(Locked<'l, O>) -> Option<&'l Cell<u8>>;

/// Runs `f`, unless such a call for this owner and flag is running anywhere.
pub(crate) fn unless_running<O: Owner, R>(
    owner: O,
    flag: Flag<O>,
    f: impl FnOnce() -> R,
) -> Option<R> {
    struct Lower<O: Owner>(O, Flag<O>);

    impl<O: Owner> Drop for Lower<O> {
        fn drop(&mut self) {
            lock(self.0, |locked| self.1(locked).map(|flag| flag.set(0)));
        }
    }

    // A flipped bit neither raises the flag nor lowers it.
    let was = lock(owner, |locked| Some(flag(locked)?.replace(u8::MAX)))?;
    (was & (was >> 4) == 0).then(|| {
        let _lower = Lower(owner, flag);
        f()
    })
}

pc_or_firmware! {
    {
        /// Runs `f`, unless this thread is already inside such a call for this owner and flag.
        pub(crate) fn unless_inside<O: Owner, R>(owner: O, flag: Flag<O>, f: impl FnOnce() -> R) -> Option<R> {
            let key = lock(owner, |locked| Some(flag(locked)?.as_ptr().addr()))?;
            crate::thread_scope::value(key).is_none().then(|| crate::thread_scope::with(key, core::ptr::null(), f))
        }
    } else {
        /// Firmware cannot tell an interrupt or another task from a call that the function makes.
        pub(crate) use unless_running as unless_inside;
    }
}
