//! Where a region is, and the arithmetic between its offsets and addresses.

use core::{ops::Range, ptr::NonNull};

use super::header::HEADER_BYTES;
use crate::code::{Protection, Word};

/// A header, two links and a footer.
pub(super) const MIN_BLOCK: u32 = 16;

/// Sizes and offsets are multiples of this. 16 lets a 16 MiB size and two flags fit a coded word.
pub(crate) const fn granule(ecc: bool) -> u32 {
    if ecc { 16 } else { 8 }
}

pub(crate) const fn max_region_bytes(ecc: bool) -> usize {
    if ecc { 16 << 20 } else { 1 << 30 }
}

/// Where a region is.
#[derive(Clone, Copy)]
pub(crate) struct Span<P> {
    pub(super) base: NonNull<u8>,
    end: u32,
    pub(super) control: NonNull<Word<P>>,
}

impl<P: Protection> Span<P> {
    /// How far a payload is past its block's offset. Plain offsets are those of the header, which
    /// takes the fewest instructions. Coded ones must count whole granules.
    pub(super) const SKEW: u32 = if P::ECC { 0 } else { HEADER_BYTES };

    /// # Safety
    ///
    /// `base` and `end` are multiples of the granule, and `end` leaves room for a block and keeps
    /// to `max_region_bytes`. `control` has the words that the heap's fit needs for `end`, and they
    /// began as zeros. Both stay valid for ever, and belong to one heap.
    #[inline(always)]
    pub(crate) const unsafe fn new(base: NonNull<u8>, end: u32, control: NonNull<Word<P>>) -> Self {
        Self { base, end, control }
    }

    /// The offset of an address that is inside the region, where a block could start.
    #[inline(always)]
    pub(super) fn block_offset_of(&self, address: usize) -> Option<u32> {
        let step = granule(P::ECC);
        let offset = address.wrapping_sub(self.base.addr().get() + step as usize);
        // Turning puts an unaligned offset out of range too.
        (offset.rotate_right(step.ilog2()) < (self.capacity() / step) as usize)
            .then(|| offset as u32 + (step - Self::SKEW))
    }

    #[inline(always)]
    pub(super) const fn len(&self) -> u32 {
        self.end
    }

    #[inline(always)]
    pub(super) fn payload_address(&self, at: u32) -> usize {
        self.base.addr().get().wrapping_add(at.wrapping_add(Self::SKEW) as usize)
    }

    pub(super) fn addresses(&self) -> Range<usize> {
        self.base.addr().get()..self.base.addr().get() + self.end as usize
    }

    /// The size of the one hole that an empty region has.
    #[inline(always)]
    pub(super) const fn capacity(&self) -> u32 {
        self.end - granule(P::ECC)
    }

    /// How far into the hole at `at` an aligned block starts. What is left in front is a hole too.
    #[inline(always)]
    pub(super) fn gap(&self, at: u32, align: u32) -> u32 {
        let gap = (self.payload_address(at) as u32).wrapping_neg() & (align - 1);
        if gap != 0 && gap < MIN_BLOCK { gap + align } else { gap }
    }
}
