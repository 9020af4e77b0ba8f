//! Keeps a user's function from being entered again by a call that it makes itself.

use core::cell::Cell;

use crate::{ecc::FaultLog, owner::Owner};

/// Names a flag in an owner's log.
type Flag<O> = fn(&FaultLog<<O as Owner>::Protection>) -> &Cell<u8>;

pc_or_firmware! {
    {
        /// Runs `f`, unless this thread is already inside such a call for this owner and flag.
        pub(crate) fn unless_inside<O: Owner>(owner: O, flag: Flag<O>, f: impl FnOnce()) {
            let key = crate::owner::lock(owner, |locked| flag(locked.log()).as_ptr().addr());
            if crate::thread_scope::value(key).is_none() {
                crate::thread_scope::with(key, core::ptr::null(), f);
            }
        }
    } else {
        /// Runs `f`, unless such a call for this owner and flag is running. Firmware cannot tell an
        /// interrupt or another task from a call that `f` makes.
        pub(crate) fn unless_inside<O: Owner>(owner: O, flag: Flag<O>, f: impl FnOnce()) {
            struct Lower<O: Owner>(O, Flag<O>);

            impl<O: Owner> Drop for Lower<O> {
                fn drop(&mut self) {
                    crate::owner::lock(self.0, |locked| self.1(locked.log()).set(0));
                }
            }

            // A flipped bit neither raises the flag nor lowers it.
            let was = crate::owner::lock(owner, |locked| flag(locked.log()).replace(u8::MAX));
            if was & (was >> 4) == 0 {
                let _lower = Lower(owner, flag);
                f();
            }
        }
    }
}
