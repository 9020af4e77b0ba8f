//! Two bits for each granule of a region, which say whether it is live, freed or neither.

use core::{cell::Cell, marker::PhantomData, ptr::NonNull};

use super::margins::DEBUG_MARGINS;
use crate::{
    heap::{Extent, granule},
    owner::Locked,
};

/// A granule starts where a header could. Under `debug` a heap has ECC.
pub(super) const GRANULE_BYTES: usize = granule(true) as usize;

/// What a granule is part of. No flipped bit makes a user's bytes pass for a header.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum GranuleState {
    /// The rest of a live block, a chunk, or memory that was never used.
    Unwatched = 0,
    /// It has freed bytes.
    Freed = 1,
    /// It has what is left of a freed block's debug header.
    FreedFirst = 2,
    /// It has a live block's.
    Live = 3,
}

const FOUR_FREED: u8 = GranuleState::Freed as u8 * 0x55;

/// A region's shadow, while the lock is held.
#[derive(Clone, Copy)]
pub(super) struct Shadow<'l> {
    extent: Extent,
    held: PhantomData<&'l Cell<()>>,
}

impl<'l> Shadow<'l> {
    /// # Safety
    ///
    /// The region has a shadow, which was cleared, and `locked` is its heap's lock.
    pub(super) unsafe fn of<O>(extent: Extent, _locked: Locked<'l, O>) -> Self {
        Self { extent, held: PhantomData }
    }

    /// # Safety
    ///
    /// The region has a shadow.
    pub(super) unsafe fn memory(extent: Extent) -> NonNull<[u8]> {
        let bytes = DEBUG_MARGINS.trailer_bytes(extent.blocks().len());
        // SAFETY: the shadow is the region's trailer.
        NonNull::slice_from_raw_parts(unsafe { extent.trailer() }, bytes)
    }

    pub(super) fn granules(self) -> usize {
        self.extent.blocks().len() / GRANULE_BYTES
    }

    /// The granule that holds `address`. It may be past the last.
    pub(super) fn granule_of(self, address: usize) -> usize {
        address.wrapping_sub(self.extent.blocks().addr().get()) / GRANULE_BYTES
    }

    /// The granule's bytes, and all that follow it in the region.
    pub(super) fn bytes_from(self, granule: usize) -> Option<NonNull<[u8]>> {
        (granule < self.granules()).then(|| {
            let offset = granule * GRANULE_BYTES;
            // SAFETY: the granule is in the region.
            let start = unsafe { self.extent.blocks().cast::<u8>().add(offset) };
            NonNull::slice_from_raw_parts(start, self.extent.blocks().len() - offset)
        })
    }

    fn cell(&self, granule: usize) -> Option<&Cell<u8>> {
        // SAFETY: the shadow has a byte for every four granules, which the lock guards.
        (granule < self.granules()).then(|| unsafe {
            Self::memory(self.extent).cast::<Cell<u8>>().add(granule / 4).as_ref()
        })
    }

    pub(super) fn get(self, granule: usize) -> GranuleState {
        match self.cell(granule).map_or(0, |cell| cell.get() >> (granule % 4 * 2) & 3) {
            1 => GranuleState::Freed,
            2 => GranuleState::FreedFirst,
            3 => GranuleState::Live,
            _ => GranuleState::Unwatched,
        }
    }

    /// The nearest granule up to this one that is not `Freed`, if there is one within about `distance`.
    pub(super) fn first_of_run(self, granule: usize, distance: usize) -> usize {
        let mut first = granule;
        while first > 0 && granule - first < distance {
            match self.cell(first).map(Cell::get) {
                Some(FOUR_FREED) => first = (first & !3).saturating_sub(1),
                _ if self.get(first) == GranuleState::Freed => first -= 1,
                _ => break,
            }
        }
        first
    }

    pub(super) fn set(self, granule: usize, state: GranuleState) {
        if let Some(cell) = self.cell(granule) {
            let shift = granule % 4 * 2;
            cell.set(cell.get() & !(3 << shift) | (state as u8) << shift);
        }
    }
}
