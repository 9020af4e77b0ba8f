//! How the core takes memory from its pools and its heap, and reads their figures.

use core::{alloc::Layout, ptr::NonNull};

use super::{Declaration, Set};
use crate::{
    ClassStatus, HeapStatus, RegionStatus,
    heap::{Resume, Shortage},
    owner::Locked,
    pool::LockedPool,
};

/// A layer that lets freed blocks rest has to act under the locks that take and return memory, and to count
/// those blocks as free. So it brings its own.
///
/// # Safety
///
/// Each method that gives a block keeps the promises of the call that it names.
pub(crate) unsafe trait Supplier<D: Declaration> {
    /// Whether the core may go to the heap by itself, and need not call `after_push`.
    const IS_DIRECT: bool;

    /// As `LockedPool::pop`.
    fn pop(pool: &LockedPool<'_, D::Protection>) -> Option<NonNull<u8>>;

    /// As `LockedPool::allocate`.
    fn from_pool(pool: &LockedPool<'_, D::Protection>) -> Option<NonNull<u8>>;

    /// # Safety
    ///
    /// A block has just gone back to the pool, under the same lock.
    unsafe fn after_push(pool: &LockedPool<'_, D::Protection>);

    /// As `LockedPool::status`.
    fn pool_status(pool: &LockedPool<'_, D::Protection>) -> ClassStatus;

    /// As `LockedPool::restart_peak`.
    fn restart_pool_peak(pool: &LockedPool<'_, D::Protection>);

    /// As `HeapRef::allocate`.
    fn from_heap(layout: Layout, resume: Resume) -> Result<NonNull<u8>, Shortage>;

    /// As `HeapRef::allocate_if`. Says whether `then` ran.
    fn from_heap_if(
        layout: Layout,
        is_wanted: impl Fn(Locked<'_, Set<D>>) -> bool,
        then: impl Fn(Locked<'_, Set<D>>, NonNull<u8>),
    ) -> bool;

    /// As `HeapRef::status`.
    fn heap_status(line_bytes: usize) -> HeapStatus;

    /// As `HeapRef::region_status`.
    fn region_status(number: usize) -> Option<RegionStatus>;

    /// As `HeapRef::free_bytes`.
    fn free_heap_bytes() -> usize;

    fn restart_heap_peak(locked: Locked<'_, Set<D>>);
}

/// The `Supplier` of a set whose layers let no freed block rest.
#[doc(hidden)]
pub enum DirectSupplier {}

// SAFETY: each method is the call that it names.
unsafe impl<D: Declaration> Supplier<D> for DirectSupplier {
    const IS_DIRECT: bool = true;

    #[inline(always)]
    fn pop(pool: &LockedPool<'_, D::Protection>) -> Option<NonNull<u8>> {
        pool.pop()
    }

    #[inline(always)]
    fn from_pool(pool: &LockedPool<'_, D::Protection>) -> Option<NonNull<u8>> {
        pool.allocate()
    }

    #[inline(always)]
    unsafe fn after_push(_: &LockedPool<'_, D::Protection>) {}

    #[inline(always)]
    fn pool_status(pool: &LockedPool<'_, D::Protection>) -> ClassStatus {
        pool.status()
    }

    #[inline(always)]
    fn restart_pool_peak(pool: &LockedPool<'_, D::Protection>) {
        pool.restart_peak();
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

    #[inline(always)]
    fn heap_status(line_bytes: usize) -> HeapStatus {
        Set::<D>::heap().status(line_bytes)
    }

    #[inline(always)]
    fn region_status(number: usize) -> Option<RegionStatus> {
        Set::<D>::heap().region_status(number, Set::<D>::LINE_BYTES)
    }

    #[inline(always)]
    fn free_heap_bytes() -> usize {
        Set::<D>::heap().free_bytes()
    }

    #[inline(always)]
    fn restart_heap_peak(locked: Locked<'_, Set<D>>) {
        locked.heap().restart_peak();
    }
}
