//! Where a set's memory is, and the figures of each region of its heap.

#![forbid(unsafe_code)]

use core::ptr::NonNull;

use super::{Declaration, Set, Supplier};
use crate::{
    RegionStatus,
    heap::Extent,
    owner::{Owner, lock},
};

impl<D: Declaration> Set<D> {
    /// The heap's regions, in the order tried. A set with no heap has none.
    ///
    /// Each is read when the iterator reaches it, under several locks. So the figures are exact on a
    /// quiet heap, and may be approximate while other callers run.
    ///
    /// ```
    /// #[pool_runtime::memory_pools(heap = 4KiB)]
    /// mod config {}
    ///
    /// # fn main() {
    /// config::Pools::add_region(pool_runtime::static_memory!(16_384).unwrap()).unwrap();
    /// let _frame = config::PoolBox::new([0u8; 8_000]).unwrap();
    /// assert!(config::Pools::regions().map(|region| region.used > 0).eq([false, true]));
    /// # }
    /// ```
    pub fn regions() -> impl Iterator<Item = RegionStatus> {
        (0..usize::MAX).map_while(|number| {
            if !Self::HAS_HEAP {
                return None;
            }
            let region = D::Supplier::region_status(number);
            Self::new().announce();
            region.map(|it| RegionStatus {
                largest_free: Self::less_margins(it.largest_free, 8),
                ..it
            })
        })
    }

    /// Where each region is, with a lock for each.
    pub(crate) fn extents() -> impl Iterator<Item = Extent> {
        (0..usize::MAX).map_while(|number| {
            if Self::HAS_HEAP {
                lock(Self::new(), |locked| locked.heap().extent(number))
            } else {
                None
            }
        })
    }

    /// The declared blocks of every class.
    pub(crate) const fn class_memory() -> NonNull<[u8]> {
        NonNull::slice_from_raw_parts(D::STORAGE.cast(), D::OUTLINE.class_bytes)
    }

    /// Where the set's storage or region that holds `address` ends. A task's stack is often a block of the set.
    pub(crate) fn end_of_own_memory(address: usize) -> Option<usize> {
        let (start, bytes) = (D::STORAGE.addr().get(), D::STORAGE.len());
        if address.wrapping_sub(start) < bytes {
            return Some(start + bytes);
        } else if !Self::HAS_HEAP {
            return None;
        }
        let blocks = lock(Self::new(), |locked| locked.heap().extent_of(address))?.blocks();
        Some(blocks.addr().get() + blocks.len())
    }
}
