//! Who holds bookkeeping, and the token that proves that its lock is held.

use core::{cell::Cell, marker::PhantomData, ptr::NonNull};

use crate::{
    Fault, Lock, Protection,
    ecc::{Checked, Coding, FaultLog},
};

/// A set, pool or heap, as the layers under it see it: a lock and a log of faults.
///
/// # Safety
///
/// `log` always gives the same log, which outlives `Self` and is only touched under `Lock`.
pub(crate) unsafe trait Owner: Copy {
    type Protection: Protection;
    type Lock: Lock;

    fn log(self) -> NonNull<FaultLog<Self::Protection>>;

    /// Tells a hook, if there is one, of the faults that it has not seen. The hook may panic, so
    /// the caller holds no block that would leak.
    #[inline(always)]
    fn announce(self) {}
}

/// An owner while its lock is held: the only way to its bookkeeping. Only [`lock`] makes one, and
/// it cannot leave the closure that gets it.
#[derive(Clone, Copy)]
pub(crate) struct Locked<'l, O> {
    owner: O,
    held: PhantomData<&'l Cell<()>>,
}

#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn lock<O: Owner, R>(owner: O, f: impl FnOnce(Locked<'_, O>) -> R) -> R {
    O::Lock::__with_address(
        owner.log().as_ptr().addr(),
        #[cfg_attr(not(debug_assertions), inline(always))]
        || f(Locked { owner, held: PhantomData }),
    )
}

/// Runs `walk` until it gets through. It stops after each correction, so that the hook sees them all.
pub(crate) fn check_in_steps<O: Owner>(
    owner: O,
    walk: impl Fn(Locked<'_, O>) -> Checked<bool>,
) -> Result<(), Fault> {
    // A map is corrected a bit at a time. A word that needs more than that will not hold its value.
    const MAX_REPEATS: u32 = u32::BITS;
    let (mut last, mut repeats) = (0, 0);
    loop {
        let is_through = lock(owner, |locked| {
            let is_through = walk(locked)?;
            if O::Protection::ECC && !is_through {
                let word = locked.log().newest_address();
                (last, repeats) = (word, if word == last { repeats + 1 } else { 0 });
                if repeats > MAX_REPEATS {
                    return Err(locked.log().damaged(word));
                }
            }
            Ok(is_through)
        });
        owner.announce();
        if is_through? {
            return Ok(());
        }
    }
}

impl<'l, O: Owner> Locked<'l, O> {
    #[inline(always)]
    pub(crate) fn owner(self) -> O {
        self.owner
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn log(self) -> &'l FaultLog<O::Protection> {
        // SAFETY: the log outlives the owner, and its lock is held.
        unsafe { self.owner.log().as_ref() }
    }

    /// The same lock, seen from a part of the owner or from the whole.
    ///
    /// # Safety
    ///
    /// `other` has the same log, and a lock that the one held excludes.
    #[inline(always)]
    pub(crate) unsafe fn shared_with<T: Owner>(self, other: T) -> Locked<'l, T> {
        Locked { owner: other, held: PhantomData }
    }
}
