//! Running an operation in each of a heap's regions: taking the lock, and trying again after a repair.

use core::{marker::PhantomData, ptr::NonNull};

use super::{
    added::{MAX_REGIONS, RegionLink, RegionWalk, any_added},
    body::{Body, Fit},
    descriptor::{RegionDescriptor, granule},
    locked::LockedRegion,
    outcome::Outcome,
    rebuild::rebuild,
    recover::HeaderRepair,
    totals::Totals,
};
use crate::{
    Ecc, Lock, NoEcc, Protection,
    ecc::FaultLog,
    owner::{Locked, Owner, lock},
    platform::hint::cold,
};

/// Only a cell that will not hold its value needs more than this in one call.
const MAX_RETRIES: u8 = 4;

/// A heap, whoever holds its state. Heaps with the same fit, protection and lock share all code.
pub(crate) struct HeapRef<'h, F, P, L> {
    pub(super) head: &'h RegionDescriptor,
    options: PhantomData<(F, P)>,
    lock: PhantomData<fn(L) -> L>,
}

impl<F, P, L> Clone for HeapRef<'_, F, P, L> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<F, P, L> Copy for HeapRef<'_, F, P, L> {}

// SAFETY: the head's log outlives the heap, and is only touched under `L`.
unsafe impl<F: Fit, P: Protection, L: Lock> Owner for HeapRef<'_, F, P, L> {
    type Protection = P;
    type Lock = L;

    #[inline(always)]
    fn log(self) -> NonNull<FaultLog<P>> {
        self.head.log.cast()
    }
}

impl<'h, F: Fit, P: Protection, L: Lock> HeapRef<'h, F, P, L> {
    /// The head of a heap with this state, and with an arena if it has words and memory for one.
    #[inline(always)]
    pub(crate) const fn head(
        log: NonNull<FaultLog<P>>,
        totals: NonNull<Totals<P>>,
        first_added: NonNull<RegionLink<P>>,
        arena: Option<(NonNull<u32>, NonNull<[u8]>)>,
    ) -> RegionDescriptor {
        let head = RegionDescriptor::empty(log.cast(), totals.cast(), first_added.cast());
        let Some((words, memory)) = arena else { return head };
        let bytes = memory.len() as u32;
        head.over(
            P::ECC,
            (words.as_ptr(), F::FIT.shape(P::ECC, bytes)),
            (memory.as_ptr().cast(), bytes / granule(P::ECC) - 1),
        )
    }

    /// # Safety
    ///
    /// The descriptor is from `head`. All that it was given began as zeros, always goes together, lives
    /// for `'h`, and is only touched under `L`: all but the log only through this type. An arena has
    /// `FitKind::arena_words` words, and starts and ends on a granule, with room for a block and within
    /// `max_region_bytes`.
    #[inline(always)]
    pub(crate) const unsafe fn new(head: &'h RegionDescriptor) -> Self {
        Self { head, options: PhantomData, lock: PhantomData }
    }

    #[inline(always)]
    pub(super) const fn has_arena(self) -> bool {
        self.head.granules != 0
    }

    /// Runs `operation` in each region until one answers, and again after each repair, with a lock each
    /// time.
    ///
    /// # Safety
    ///
    /// The operation's outcome is `DOUBTFUL` only for `address`.
    #[inline]
    pub(super) unsafe fn visit(
        self,
        address: usize,
        mut operation: impl FnMut(Locked<'_, HeapRef<'_, F, P, L>>, LockedRegion<'_, F, P>) -> Outcome,
    ) -> Outcome {
        let (mut walk, mut shortage) = (RegionWalk::new(self.head), Outcome::ELSEWHERE);
        let (mut outcome, mut retries, mut repair) = (Outcome::AGAIN, 0, HeaderRepair::NONE);
        loop {
            // An added region's descriptor gets a lock of its own, which keeps the operation's short.
            // If damage takes the region off the list in between, its memory is still the heap's.
            let region = if walk.is_at_arena() {
                self.head
            } else if any_added()
                // SAFETY: the walk is this heap's.
                && let Some(added) = lock(self, |locked| unsafe { locked.region_at(&mut walk) })
            {
                // SAFETY: the walk is not used while its descriptor is.
                unsafe { added.as_ref() }
            } else {
                return shortage;
            };
            outcome = lock(self, |locked| {
                if P::ECC && outcome == Outcome::DOUBTFUL {
                    cold();
                    // SAFETY: the region is this heap's, and the lock is held.
                    return unsafe { body!(resolve_doubt)(address, region, &mut repair) };
                }
                // SAFETY: the region is this heap's.
                operation(locked, unsafe { LockedRegion::new(locked, region) })
            });
            if outcome.is_final() {
                return outcome;
            }
            if outcome == Outcome::FULL {
                shortage = outcome;
            }
            match outcome {
                Outcome::FULL | Outcome::ELSEWHERE if any_added() => walk.advance(),
                Outcome::FULL | Outcome::ELSEWHERE => return shortage,
                Outcome::RETRY if P::ECC && retries == MAX_RETRIES => return outcome,
                Outcome::RETRY if P::ECC => retries += 1,
                _ => {}
            }
        }
    }
}

impl<'l, 'h: 'l, F: Fit, P: Protection, L: Lock> Locked<'l, HeapRef<'h, F, P, L>> {
    /// # Safety
    ///
    /// The heap has an arena.
    #[inline(always)]
    pub(super) unsafe fn arena(self) -> LockedRegion<'l, F, P> {
        // SAFETY: the head is then the arena's descriptor.
        unsafe { LockedRegion::new(self, self.owner().head) }
    }

    /// As [`RegionWalk::describe`], for the first region from there on whose record is sound.
    ///
    /// # Safety
    ///
    /// The walk is this heap's.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) unsafe fn region_at(
        self,
        walk: &mut RegionWalk<'_>,
    ) -> Option<NonNull<RegionDescriptor>> {
        // Each error shortens the list, unless a link's cells are stuck.
        let mut errors = 0;
        while errors < MAX_REGIONS {
            // SAFETY: the heap has this protection and fit, and the lock is held.
            unsafe {
                match walk.describe::<P>() {
                    Err(_) if P::ECC => rebuild::<F>(self.owner().head),
                    Err(_) => return None,
                    Ok(found) => return found,
                }
            }
            errors += 1;
        }
        None
    }
}
