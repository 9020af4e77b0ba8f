//! How the core takes memory from its pools and its heap.

use core::{alloc::Layout, ptr::NonNull};

use super::{Declaration, Set};
use crate::{
    heap::{Resume, Shortage},
    owner::Locked,
    pool::LockedPool,
};

/// A layer that watches free memory has to act under the lock that takes it, so it brings its own.
///
/// # Safety
///
/// Each method gives what the call that it names would.
pub(crate) unsafe trait Supplier<D: Declaration> {
    /// Whether the core may go to a pool or the heap by itself.
    const IS_DIRECT: bool;

    /// As `LockedPool::allocate`.
    fn from_pool(pool: &LockedPool<'_, D::Protection>) -> Option<NonNull<u8>>;

    /// As `HeapRef::allocate`.
    fn from_heap(layout: Layout, resume: Resume) -> Result<NonNull<u8>, Shortage>;

    /// As `HeapRef::allocate_if`. Says whether `then` ran.
    fn from_heap_if(
        layout: Layout,
        is_wanted: impl Fn(Locked<'_, Set<D>>) -> bool,
        then: impl Fn(Locked<'_, Set<D>>, NonNull<u8>),
    ) -> bool;
}

/// The `Supplier` of a set whose layers watch no free memory.
#[doc(hidden)]
pub enum DirectSupplier {}

// SAFETY: each method is the call that it names.
unsafe impl<D: Declaration> Supplier<D> for DirectSupplier {
    const IS_DIRECT: bool = true;

    #[inline(always)]
    fn from_pool(pool: &LockedPool<'_, D::Protection>) -> Option<NonNull<u8>> {
        pool.allocate()
    }

    #[inline(always)]
    fn from_heap(layout: Layout, resume: Resume) -> Result<NonNull<u8>, Shortage> {
        Set::<D>::heap().allocate(layout, resume)
    }

    #[inline]
    fn from_heap_if(
        layout: Layout,
        is_wanted: impl Fn(Locked<'_, Set<D>>) -> bool,
        then: impl Fn(Locked<'_, Set<D>>, NonNull<u8>),
    ) -> bool {
        let set = Set::<D>::new();
        // SAFETY: the set's heap has the set's log and lock.
        let block = unsafe {
            Set::<D>::heap().allocate_if(
                layout,
                |heap| is_wanted(heap.shared_with(set)),
                |heap, block| then(heap.shared_with(set), block),
            )
        };
        block.is_ok()
    }
}
