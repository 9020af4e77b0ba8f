//! The figures of one region.

use core::fmt;

use crate::report::Address;

/// One region of a heap, in bytes. Block headers and chunks count as used.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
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

impl fmt::Debug for RegionStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RegionStatus")
            .field("start", &Address(self.start))
            .field("size", &self.size)
            .field("used", &self.used)
            .field("largest_free", &self.largest_free)
            .finish()
    }
}

#[cfg(feature = "defmt")]
impl defmt::Format for RegionStatus {
    fn format(&self, f: defmt::Formatter<'_>) {
        let Self { start, size, used, largest_free } = *self;
        defmt::write!(
            f,
            "RegionStatus {{ start: {=usize:#x}, size: {=usize}, used: {=usize}, largest_free: {=usize} }}",
            start,
            size,
            used,
            largest_free
        );
    }
}
