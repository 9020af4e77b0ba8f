//! The room that a set's layers keep for themselves, around each block and behind each region.
//!
//! ```text
//! a class's stride           | front | block ...       | back |
//! a heap block     | H | ... | front | pad | size ... | back |
//! a region         | blocks ... | trailer |
//! ```
//!
//! The links of a free block lie over its front, so none is ever in a user's bytes.

use core::alloc::Layout;

use crate::heap::granule;

#[derive(Clone, Copy)]
pub struct Margins {
    /// A multiple of 4.
    pub(crate) front_bytes: usize,
    /// The least that follows a block.
    pub(crate) back_bytes: usize,
    /// The trailer has so many bits for each granule of a region with ECC.
    pub(crate) bits_per_granule: usize,
}

impl Margins {
    pub const NONE: Self = Self { front_bytes: 0, back_bytes: 0, bits_per_granule: 0 };

    pub(crate) const fn is_none(self) -> bool {
        self.front_bytes + self.back_bytes == 0
    }

    /// Where a pool's first stride starts, behind `before` other bytes, so that its block is aligned.
    pub(crate) const fn class_lead(self, before: usize, align: usize) -> usize {
        (before + self.front_bytes).next_multiple_of(align) - self.front_bytes
    }

    pub(crate) const fn stride(self, block_size: usize, align: usize) -> usize {
        (self.front_bytes + block_size + self.back_bytes).next_multiple_of(align)
    }

    /// How far into a heap block the user's bytes start.
    pub const fn heap_lead(self, align: usize) -> usize {
        self.front_bytes.next_multiple_of(align)
    }

    /// The heap block for `size` bytes behind `lead`, which is not 0.
    pub(crate) const fn around(self, size: usize, lead: usize) -> Option<Layout> {
        let Some(size) = size.checked_add(lead + self.back_bytes) else { return None };
        match Layout::from_size_align(size, align_of_lead(lead)) {
            Ok(layout) => Some(layout),
            Err(_) => None,
        }
    }

    /// How much less than a heap block a request with this alignment may be.
    pub const fn heap_overhead(self, align: usize) -> usize {
        self.heap_lead(align) + self.back_bytes
    }

    pub const fn trailer_bytes(self, region_bytes: usize) -> usize {
        match self.bits_per_granule {
            0 => 0,
            bits => region_bytes / granule(true) as usize * bits / 8 + 1,
        }
    }
}

/// The largest alignment that a lead keeps.
pub(crate) const fn align_of_lead(lead: usize) -> usize {
    1 << lead.trailing_zeros()
}
