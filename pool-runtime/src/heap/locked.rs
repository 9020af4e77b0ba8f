//! The way from a heap's lock into its body.

use core::{marker::PhantomData, num::NonZero};

use super::{
    body::{Body, Fit},
    descriptor::RegionDescriptor,
    outcome::{Outcome, Reply},
    place::Placement,
    region::Region,
    tuned,
};
use crate::{Ecc, NoEcc, Protection, owner::Locked};

/// A dev build cannot tell that the assembly serves all of a program's regions, and would link the Rust
/// twins too. So it leaves any other region to `place`, which makes the same cuts.
const OMITS_TWINS: bool = cfg!(all(thumb2, debug_assertions));

/// A region of a heap with this fit and protection, while the heap's lock is held.
#[derive(Clone, Copy)]
pub(super) struct LockedRegion<'l, F, P> {
    pub(super) descriptor: &'l RegionDescriptor,
    options: PhantomData<(F, P, *const ())>,
}

impl<'l, F: Fit, P: Protection> LockedRegion<'l, F, P> {
    /// # Safety
    ///
    /// The descriptor has granules, and is for a heap with this fit and protection, whose lock the token
    /// stands for.
    #[inline(always)]
    pub(super) const unsafe fn new<O: Copy>(
        _: Locked<'l, O>,
        descriptor: &'l RegionDescriptor,
    ) -> Self {
        Self { descriptor, options: PhantomData }
    }

    #[inline(always)]
    pub(super) const fn words(self) -> Region<'l, P> {
        // SAFETY: the descriptor is for `P`, has granules, and the lock is held.
        unsafe { Region::new(self.descriptor) }
    }

    /// `Body::allocate`, in its quickest form for the region.
    ///
    /// # Safety
    ///
    /// `bytes` is at most `isize::MAX`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) unsafe fn allocate(self, bytes: usize) -> Reply {
        // SAFETY: the region has this fit and protection, and the lock is held.
        unsafe {
            if F::IS_TUNED && tuned::serves::<P>(self.descriptor) {
                tuned::allocate::<P>(bytes, self.descriptor)
            } else if const { F::IS_TUNED && OMITS_TWINS } {
                (Outcome::AGAIN, bytes)
            } else {
                (body!(allocate)(bytes, self.descriptor), bytes)
            }
        }
    }

    /// `Body::free`, in its quickest form for the region. An error has the address, and nothing has changed.
    ///
    /// # Safety
    ///
    /// As for `free_raw`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) unsafe fn free(self, address: NonZero<usize>) -> Result<(), usize> {
        // SAFETY: the region has this fit and protection, the lock is held, and the block is given up.
        let (outcome, address) = unsafe {
            if F::IS_TUNED && tuned::serves::<P>(self.descriptor) {
                tuned::free::<P>(address.get(), self.descriptor)
            } else if const { F::IS_TUNED && OMITS_TWINS } {
                (Outcome::NOT_FREED, address.get())
            } else {
                (body!(free)(address.get(), self.descriptor), address.get())
            }
        };
        if outcome == Outcome::NOT_FREED { Err(address) } else { Ok(()) }
    }

    /// `Body::place`.
    ///
    /// # Safety
    ///
    /// `address` is 0, or is as for `realloc_raw`.
    #[inline(always)]
    pub(super) unsafe fn place(self, address: usize, placement: &mut Placement) -> Outcome {
        // SAFETY: the region has this fit and protection, and the lock is held.
        unsafe { body!(place)(address, self.descriptor, placement) }
    }
}
