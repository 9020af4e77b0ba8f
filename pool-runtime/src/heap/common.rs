//! The common calls: an alignment that every block has, a live block, and no damage. They take the lock
//! once for each region that they try, and leave all else to `calls`.

use core::{alloc::Layout, num::NonZero, ptr::NonNull};

use super::{
    added::{Peeked, any_added, peek},
    body::Fit,
    locked::LockedRegion,
    outcome::{Outcome, Reply},
    visit::HeapRef,
};
use crate::{Lock, Protection, owner::lock, platform::hint::HAS_SHORTCUTS};

impl<F: Fit, P: Protection, L: Lock> HeapRef<'_, F, P, L> {
    /// Tries the arena, in line. A heap without one tries its added regions.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn allocate_in_first(self, layout: Layout) -> Reply {
        if !self.has_arena() {
            // SAFETY: the size is a layout's.
            return (
                unsafe { self.allocate_in_added(layout.size(), Outcome::ELSEWHERE) },
                layout.size(),
            );
        }
        lock(
            self,
            #[cfg_attr(not(debug_assertions), inline(always))]
            // SAFETY: there is an arena, and the size is a layout's.
            |locked| unsafe { locked.arena().allocate(layout.size()) },
        )
    }

    /// Goes on from the `outcome` of `allocate_in_first`. The result is `AGAIN` after damage.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn allocate_further(self, layout: Layout, outcome: Outcome) -> Outcome {
        if outcome.is_shortage() && self.has_arena() && any_added() {
            // SAFETY: the size is a layout's.
            unsafe { self.allocate_in_added(layout.size(), outcome) }
        } else {
            outcome
        }
    }

    /// # Safety
    ///
    /// `bytes` is at most `isize::MAX`.
    #[inline(never)]
    unsafe fn allocate_in_added(self, bytes: usize, mut shortage: Outcome) -> Outcome {
        if !HAS_SHORTCUTS {
            return Outcome::AGAIN;
        }
        let found = self.try_added(Outcome::AGAIN, |region| {
            // SAFETY: the size is at most `isize::MAX`.
            let (outcome, _) = unsafe { region.allocate(bytes) };
            if outcome == Outcome::FULL {
                shortage = outcome;
            }
            (!outcome.is_shortage()).then_some(outcome)
        });
        found.unwrap_or(shortage)
    }

    /// Tries the arena, in line. A heap without one tries its added regions. An error has the
    /// address. Nothing has changed then, and `free` finds out why.
    ///
    /// # Safety
    ///
    /// As for `free`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) unsafe fn free_at_once(self, address: NonZero<usize>) -> Result<(), usize> {
        // SAFETY: the caller gives the block up.
        unsafe {
            if self.has_arena() {
                self.free_in_arena(address)
            } else {
                self.free_in_added(address).then_some(()).ok_or(address.get())
            }
        }
    }

    /// # Safety
    ///
    /// As for `free`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) unsafe fn free_in_arena(self, address: NonZero<usize>) -> Result<(), usize> {
        if !self.has_arena() {
            return Err(address.get());
        }
        lock(
            self,
            #[cfg_attr(not(debug_assertions), inline(always))]
            // SAFETY: there is an arena, and the block is given up.
            |locked| unsafe { locked.arena().free(address) },
        )
    }

    /// # Safety
    ///
    /// As for `free`.
    #[inline(never)]
    pub(super) unsafe fn free_in_added(self, address: NonZero<usize>) -> bool {
        // SAFETY: the block is given up.
        self.try_added(false, |region| unsafe { region.free(address) }.is_ok().then_some(true))
            == Some(true)
    }

    /// Runs `operation` in each added region, with the lock held, until it has a result.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn try_added<R: Copy>(
        self,
        after_damage: R,
        mut operation: impl FnMut(LockedRegion<'_, F, P>) -> Option<R>,
    ) -> Option<R> {
        let mut link: NonNull<_> = self.head.first_added.cast();
        loop {
            // SAFETY: the link is the heap's first or a record's, and the lock is held.
            let result = lock(self, |locked| match unsafe { peek::<P>(self.head, link) } {
                Peeked::Region(region, next) => {
                    link = next;
                    // SAFETY: the region is this heap's.
                    Some(operation(unsafe { LockedRegion::new(locked, &region) }))
                }
                Peeked::End => None,
                Peeked::Damage => Some(Some(after_damage)),
            })?;
            if result.is_some() {
                return result;
            }
        }
    }
}
