//! The figures of one region.

/// One region of a heap, in bytes. Block headers and chunks count as used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct RegionStatus {
    /// The address at which its blocks start. An added region's index lies in front of that.
    pub start: usize,
    /// All bytes from `start` that blocks can occupy.
    pub size: usize,
    /// Bytes in live blocks.
    pub used: usize,
    /// As [`HeapStatus::largest_free`](crate::HeapStatus::largest_free), for this region.
    pub largest_free: usize,
}
