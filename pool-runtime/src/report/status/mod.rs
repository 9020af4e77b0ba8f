//! The plain figures that every snapshot is made of, and the table that draws them.

#![forbid(unsafe_code)]

pub(crate) mod account;
pub(crate) mod region;
pub(crate) mod table;

use crate::Fault;

/// How many faults a log keeps.
pub(crate) const RECENT_FAULTS: usize = 3;

/// One class, in blocks. Its chunks are included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct ClassStatus {
    /// The name in the declaration.
    pub name: &'static str,
    /// The bytes in a block, after rounding.
    pub block_size: usize,
    /// All blocks: `used + free`.
    pub total: usize,
    /// Blocks handed out.
    pub used: usize,
    /// Blocks that can be handed out.
    pub free: usize,
    /// The most blocks ever in use at once.
    pub peak: usize,
    /// Requests for this class that got no block from anywhere.
    pub failed: usize,
    /// Chunks that the class holds now.
    pub chunks: usize,
    /// Requests that found this class full, and that another class or the heap served.
    pub overflowed: usize,
}

impl ClassStatus {
    /// Adds a class's chunks, in which up to `peak` blocks were in use, to the figures of its declared blocks.
    #[inline]
    pub(crate) fn add_chunks(&mut self, peak: usize, chunks: impl Iterator<Item = Self>) {
        // Chunks are only used once the declared blocks are full.
        if peak > 0 {
            self.peak = self.total.saturating_add(peak);
        }
        for chunk in chunks {
            self.total += chunk.total;
            self.used += chunk.used;
            self.free += chunk.free;
            self.chunks += 1;
        }
        self.peak = self.peak.max(self.used);
    }
}

#[doc(hidden)]
pub const EMPTY_CLASS: ClassStatus = ClassStatus {
    name: "",
    block_size: 0,
    total: 0,
    used: 0,
    free: 0,
    peak: 0,
    failed: 0,
    chunks: 0,
    overflowed: 0,
};

/// A heap, in bytes. Block headers and chunks count as used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct HeapStatus {
    /// All bytes that blocks can occupy: `used + free`.
    pub total: usize,
    /// Bytes in live blocks.
    pub used: usize,
    /// Bytes in holes.
    pub free: usize,
    /// The most bytes ever in use at once.
    pub peak: usize,
    /// Requests that fit no class, and found the heap full.
    pub failed: usize,
    /// A request of this size at alignment 8 succeeds. It is at most an eighth less than the largest hole.
    pub largest_free: usize,
    /// The declared region, if any, and the added ones.
    pub regions: usize,
    /// How many blocks are live.
    pub used_blocks: usize,
    /// How many holes there are.
    pub free_blocks: usize,
}

/// The counts and the log as they were under one lock.
#[derive(Default)]
pub(crate) struct Faults {
    pub(crate) corrected: usize,
    pub(crate) uncorrectable: usize,
    pub(crate) bad_frees: usize,
    pub(crate) too_large: usize,
    /// `None` if the set does not look for any.
    pub(crate) memory_bugs: Option<usize>,
    pub(crate) recent: RecentFaults,
}

pub(crate) type RecentFaults = heapless::Vec<Fault, RECENT_FAULTS>;

/// A status without its set's type, so that all sets share one copy of the formatting code.
#[derive(Clone, Copy, PartialEq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub(crate) struct View<'a> {
    pub(crate) classes: &'a [ClassStatus],
    pub(crate) heap: Option<HeapStatus>,
    pub(crate) too_large: usize,
    pub(crate) corrected: usize,
    pub(crate) uncorrectable: usize,
    pub(crate) bad_frees: usize,
    pub(crate) recent_faults: &'a [Fault],
}
