//! How the core takes memory under `debug`: what has been free for longest comes first.

use core::{alloc::Layout, cell::Cell, ptr::NonNull};

use super::{block::Block, figures, quarantine::giving_way};
use crate::{
    ClassStatus, HeapStatus, RegionStatus,
    heap::{Resume, Shortage},
    layers::options::LayerOptions,
    owner::{Locked, lock},
    pool::LockedPool,
    set::{Set, Supplier, supplier::DirectSupplier},
};

/// Its pools are queues, and its heap has a quarantine.
#[doc(hidden)]
pub enum RestingSupplier {}

// SAFETY: each block is from the pool or the heap. Under `debug` a pool has ECC and room for a queue's words,
// and only `pop` takes its blocks.
unsafe impl<D: LayerOptions> Supplier<D> for RestingSupplier {
    const IS_DIRECT: bool = false;

    /// The stride is idle before the lock is left. One that was never used may hold anything, even a header.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn pop(pool: &LockedPool<'_, D::Protection>) -> Option<NonNull<u8>> {
        // SAFETY: the pool is a queue, and a stride starts with a header.
        let (stride, block, is_new) = unsafe {
            let (stride, is_new) = pool.pop_oldest()?;
            (stride, Block::in_stride(stride, 0), is_new)
        };
        block.set_idle();
        if is_new {
            block.stop_watching();
        }
        Some(stride)
    }

    fn from_pool(pool: &LockedPool<'_, D::Protection>) -> Option<NonNull<u8>> {
        pool.repair();
        <Self as Supplier<D>>::pop(pool)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn after_push(pool: &LockedPool<'_, D::Protection>) {
        // SAFETY: the pool is a queue, and a block has just gone back to it.
        unsafe { pool.requeue_first() };
    }

    fn pool_status(pool: &LockedPool<'_, D::Protection>) -> ClassStatus {
        let status = pool.status();
        // SAFETY: the pool is a queue.
        ClassStatus { peak: status.used.max(unsafe { pool.queue_peak() } as usize), ..status }
    }

    fn restart_pool_peak(pool: &LockedPool<'_, D::Protection>) {
        // SAFETY: the pool is a queue.
        unsafe { pool.restart_queue_peak() };
    }

    fn from_heap(layout: Layout, _: Resume) -> Result<NonNull<u8>, Shortage> {
        giving_way::<D, _>(|| Set::<D>::heap().allocate(layout, Resume::START))
    }

    fn from_heap_if(
        layout: Layout,
        is_wanted: impl Fn(Locked<'_, Set<D>>) -> bool,
        then: impl Fn(Locked<'_, Set<D>>, NonNull<u8>),
    ) -> bool {
        let was_wanted = Cell::new(true);
        let is_wanted = |locked: Locked<'_, Set<D>>| {
            was_wanted.set(is_wanted(locked));
            was_wanted.get()
        };
        let then = |locked: Locked<'_, Set<D>>, block| {
            locked.note_heap_peak();
            then(locked, block);
        };
        let attempt =
            || match <DirectSupplier as Supplier<D>>::from_heap_if(layout, is_wanted, then) {
                false if was_wanted.get() => Err(Shortage::Full),
                has_run => Ok(has_run),
            };
        giving_way::<D, _>(attempt) == Ok(true)
    }

    fn heap_status(line_bytes: usize) -> HeapStatus {
        figures::heap_status::<D>(line_bytes)
    }

    fn region_status(number: usize) -> Option<RegionStatus> {
        figures::region_status::<D>(number)
    }

    /// A block that leaves the quarantine in between is counted twice, which at worst wakes a waiter in vain.
    fn free_heap_bytes() -> usize {
        let resting = lock(Set::<D>::new(), |locked| locked.debug().quarantine.bytes.get());
        resting.saturating_add(Set::<D>::heap().free_bytes())
    }

    fn restart_heap_peak(locked: Locked<'_, Set<D>>) {
        locked.heap().restart_peak();
        locked.debug().quarantine.peak_bytes.set(0);
        locked.note_heap_peak();
    }
}
