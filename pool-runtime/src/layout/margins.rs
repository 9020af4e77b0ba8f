//! The room that a set's layers keep for themselves, around each block and behind each region.
//!
//! ```text
//! a pool           | pool's | stride | stride | ... | side | side | ... |
//! a class's stride           | front | block ...       | back |
//! a heap block     | H | ... | front | pad | size ... | back | tail |
//! a region         | blocks ... | trailer |
//! the storage      | pools ... | arena | its trailer | annex |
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
    /// In front of each pool's first stride. A multiple of 4.
    pub(crate) pool_bytes: usize,
    /// The annex grows with the storage, from the first of these sizes up to the second.
    pub(crate) annex_bytes: (usize, usize),
    /// The trailer has so many bits for each granule of a region with ECC.
    pub(crate) bits_per_granule: usize,
    /// Behind a pool's last stride, for each of its blocks. It is at most 2.
    pub(crate) side_bytes: usize,
    /// At the end of a heap block. It is 0 or a word.
    pub tail_bytes: usize,
    /// A heap block's lead is at least this, which is 0 or a power of two.
    pub least_lead: usize,
}

impl Margins {
    pub const NONE: Self = Self {
        front_bytes: 0,
        back_bytes: 0,
        pool_bytes: 0,
        annex_bytes: (0, 0),
        bits_per_granule: 0,
        side_bytes: 0,
        tail_bytes: 0,
        least_lead: 0,
    };

    pub(crate) const fn is_none(self) -> bool {
        self.front_bytes + self.back_bytes == 0
    }

    /// Where a pool's first stride starts, behind `before` other bytes, so that its block is aligned.
    pub(crate) const fn class_lead(self, before: usize, align: usize) -> usize {
        (before + self.pool_bytes + self.front_bytes).next_multiple_of(align) - self.front_bytes
    }

    /// The bytes in front of a chunk's blocks, which with ECC hold their tags.
    pub const fn chunk_lead(self, is_coded: bool, blocks: usize, align: usize) -> usize {
        self.class_lead(if is_coded { blocks * size_of::<u16>() } else { 0 }, align)
    }

    pub const fn stride(self, block_size: usize, align: usize) -> usize {
        (self.front_bytes + block_size + self.back_bytes).next_multiple_of(align)
    }

    /// A pool's strides, and what lies behind them.
    pub const fn strides_bytes(self, stride: usize, blocks: usize) -> usize {
        (stride + self.side_bytes) * blocks
    }

    /// How far into a heap block the user's bytes start. The front is at most a granule, and more than half of one.
    #[inline(always)]
    pub const fn heap_lead(self, align: usize) -> usize {
        let least = self.front_bytes.next_power_of_two();
        match if least < self.least_lead { self.least_lead } else { least } {
            _ if self.front_bytes == 0 => 0,
            least if least < align => align,
            least => least,
        }
    }

    /// The heap block for `size` bytes behind `lead`, which is a power of two.
    #[inline(always)]
    pub(crate) const fn around(self, size: usize, lead: usize) -> Option<Layout> {
        let Some(size) = size.checked_add(lead + self.back_bytes) else { return None };
        match Layout::from_size_align(size, lead) {
            Ok(layout) => Some(layout),
            Err(_) => None,
        }
    }

    /// How much less than a heap block a request with this alignment may be.
    pub const fn heap_overhead(self, align: usize) -> usize {
        self.heap_lead(align) + self.back_bytes
    }

    /// How much less than a hole's payload a request may be. A longer lead must also be aligned.
    pub(crate) const fn hole_overhead(self, align: usize) -> usize {
        self.heap_overhead(align) + self.tail_bytes + self.least_lead / 2
    }

    /// With the trailers, it adds less than a ninth to the storage.
    pub(crate) const fn annex_for(self, storage_bytes: usize) -> usize {
        match (storage_bytes / 13, self.annex_bytes) {
            (share, (least, _)) if share < least => least,
            (share, (_, most)) if share > most => most,
            (share, _) => share,
        }
    }

    pub const fn trailer_bytes(self, region_bytes: usize) -> usize {
        match self.bits_per_granule {
            0 => 0,
            bits => region_bytes / granule(true) as usize * bits / 8 + 1,
        }
    }
}
