//! The common calls: an alignment that every block has, a live block, and no damage. They take the lock
//! once for each region that they try, and leave all else to `calls`.

use core::{num::NonZero, ptr::NonNull};

use super::{
    added::{Peeked, any_added, peek},
    body::{Fit, allocate_in, free_in},
    descriptor::RegionDescriptor,
    outcome::{Outcome, Reply},
    visit::HeapRef,
};
use crate::{Lock, Protection, owner::lock};

impl<F: Fit, P: Protection, L: Lock> HeapRef<'_, F, P, L> {
    /// Tries the arena, in line. A heap without one tries its added regions.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn allocate_in_first(self, bytes: usize) -> Reply {
        if !self.has_arena() {
            return (self.allocate_in_added(bytes, Outcome::ELSEWHERE), bytes);
        }
        lock(
            self,
            #[cfg_attr(not(debug_assertions), inline(always))]
            // SAFETY: the region is this heap's, and the lock is held.
            |_| unsafe { allocate_in::<F, P>(self.head, bytes) },
        )
    }

    /// Goes on from the `outcome` of `allocate_in_first`. The result is `AGAIN` after damage.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn allocate_further(self, bytes: usize, outcome: Outcome) -> Outcome {
        if outcome.is_shortage() && self.has_arena() && any_added() {
            self.allocate_in_added(bytes, outcome)
        } else {
            outcome
        }
    }

    #[inline(never)]
    fn allocate_in_added(self, bytes: usize, mut shortage: Outcome) -> Outcome {
        let found = self.try_added(Outcome::AGAIN, |region| {
            // SAFETY: the region is this heap's, and the lock is held.
            let (outcome, _) = unsafe { allocate_in::<F, P>(region, bytes) };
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
            // SAFETY: the region is this heap's, the lock is held, and the block is given up.
            |_| unsafe { free_in::<F, P>(self.head, address) },
        )
    }

    /// # Safety
    ///
    /// As for `free`.
    #[inline(never)]
    pub(super) unsafe fn free_in_added(self, address: NonZero<usize>) -> bool {
        // SAFETY: the region is this heap's, the lock is held, and the block is given up.
        let free = |region: &_| unsafe { free_in::<F, P>(region, address) }.is_ok().then_some(true);
        self.try_added(false, free) == Some(true)
    }

    /// Runs `operation` in each added region, with the lock held, until it has a result.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn try_added<R: Copy>(
        self,
        after_damage: R,
        mut operation: impl FnMut(&RegionDescriptor) -> Option<R>,
    ) -> Option<R> {
        let mut link: NonNull<_> = self.head.first_added.cast();
        loop {
            // SAFETY: the link is the heap's first or a record's, and the lock is held.
            let result = lock(self, |_| match unsafe { peek::<P>(self.head, link) } {
                Peeked::Region(region, next) => {
                    link = next;
                    Some(operation(&region))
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
