//! `Pool` and `Heap`, over memory given at run time.

use std::{alloc::GlobalAlloc, ptr::NonNull};

use pool_runtime::{
    AllocError, BestFit, Ecc, FreeError, Heap, NoEcc, Pool, Protection, RegionErrorKind,
    static_memory,
};

use crate::support::*;

fn pool_serves_and_refuses<P: Protection>(count: usize) {
    let pool = Pool::<P>::new();
    assert!(pool.alloc_raw().is_err() && pool.block_count() == 0 && pool.check().is_ok());
    assert_eq!(pool.init(0, memory(64)).unwrap_err().kind(), RegionErrorKind::ZeroBlockSize);
    assert_eq!(pool.init(65, memory(64)).unwrap_err().kind(), RegionErrorKind::TooSmall);
    assert_eq!(pool.init(usize::MAX, memory(64)).unwrap_err().kind(), RegionErrorKind::TooLarge);
    pool.init(21, &mut memory(248)[1..]).unwrap();
    assert_eq!(pool.init(8, memory(64)).unwrap_err().into_inner().len(), 64);
    assert_eq!((pool.block_size(), pool.block_count()), (24, count));

    let blocks: Vec<_> = std::iter::from_fn(|| pool.alloc_raw().ok()).collect();
    assert!(blocks.len() == count && blocks.iter().all(|block| block.addr().get() % 8 == 0));
    // SAFETY: each block is freed once, and the other pointers are refused.
    unsafe {
        assert_eq!(pool.free_raw(beside(blocks[0], 4)), Err(FreeError::NotABlock));
        assert_eq!(pool.free_raw(beside(blocks[count - 1], 24)), Err(FreeError::Foreign));
        blocks.iter().for_each(|&block| pool.free_raw(block).unwrap());
        assert_eq!(pool.free_raw(blocks[0]), Err(FreeError::AlreadyFree));
    }
    let status = pool.status();
    assert_eq!(
        (status.usage.free, status.usage.peak, status.usage.failed, status.bad_frees),
        (count, count, 1, 3)
    );
    assert!(status.to_string().lines().nth(1).unwrap().starts_with("pool"));
}

#[test]
fn a_pool_reports_its_geometry_and_checks_frees() {
    pool_serves_and_refuses::<NoEcc>(10);
    pool_serves_and_refuses::<Ecc>(9);
}

/// Flips each bit of `subject` and of `memory`, but for `skip`, and runs `exercise` after each.
fn survives_every_flip<T>(subject: &T, memory: NonNull<[u8]>, exercise: impl Fn(usize)) {
    for range in
        [NonNull::slice_from_raw_parts(NonNull::from(subject).cast::<u8>(), size_of::<T>()), memory]
    {
        for bit in 0..8 * range.len() {
            // SAFETY: one flip in a pool or heap with ECC, in which nothing is live.
            unsafe { *range.cast::<u8>().add(bit / 8).as_ptr() ^= 1 << (bit % 8) };
            exercise(bit);
        }
    }
}

fn watched_memory(bytes: usize) -> (NonNull<[u8]>, &'static mut [std::mem::MaybeUninit<u8>]) {
    let mut memory = NonNull::from(memory(bytes));
    // SAFETY: the pointer is only used to flip bits while no call is running.
    (NonNull::slice_from_raw_parts(memory.cast(), bytes), unsafe { memory.as_mut() })
}

#[test]
fn a_pool_survives_every_flip() {
    let (pool, (bytes, memory)): (Pool, _) = (Pool::new(), watched_memory(108));
    pool.init(16, memory).unwrap();
    survives_every_flip(&pool, bytes, |bit| {
        assert!(bit % 2 == 0 || pool.scrub(usize::MAX).pass_complete);
        let blocks: std::collections::BTreeSet<_> =
            std::iter::from_fn(|| pool.alloc_raw().ok()).collect();
        assert_eq!((blocks.len(), pool.status().usage.used), (6, 6));
        // SAFETY: each block is freed once.
        blocks.into_iter().for_each(|block| unsafe { pool.free_raw(block) }.unwrap());
        assert_eq!((pool.scrub(usize::MAX).uncorrectable, pool.status().uncorrectable), (0, 0));
    });
    assert!(pool.status().corrected > 500);
}

#[test]
fn a_heap_and_its_name_survive_every_flip() {
    let (heap, (bytes, memory)): (Heap, _) = (Heap::new("audio"), watched_memory(512));
    heap.add_region(memory).unwrap();
    let all = layout(heap.status().usage.largest_free, 8);
    survives_every_flip(&heap, bytes, |bit| {
        assert!(bit % 2 == 0 || heap.scrub(usize::MAX).pass_complete);
        // SAFETY: the block is freed once.
        unsafe { heap.free_raw(heap.alloc_raw(all).unwrap()) }.unwrap();
        heap.scrub(usize::MAX);
        let status = heap.status();
        assert_eq!((status.name, status.usage.used, status.uncorrectable), ("audio", 0, 0));
    });
}

#[test]
fn each_heap_keeps_to_its_own_memory() {
    static FAST: Heap = Heap::new("fast");
    static BULK: Heap<BestFit, NoEcc> = Heap::new("bulk");
    assert_eq!(FAST.alloc_raw(layout(8, 8)), Err(AllocError::TooLarge));
    FAST.add_region(static_memory!(1024).unwrap()).unwrap();
    BULK.add_region(static_memory!(8192).unwrap()).unwrap();
    // SAFETY: each block is live when it is used, and the foreign free is refused.
    unsafe {
        let block = NonNull::new(BULK.alloc_zeroed(layout(100, 8))).unwrap();
        let _pin = BULK.alloc_raw(layout(8, 8)).unwrap();
        block.write(7);
        assert_eq!(FAST.free_raw(block), Err(FreeError::Foreign));
        let moved = BULK.realloc_raw(block, layout(5_000, 64)).unwrap();
        assert_eq!((moved.read(), moved.add(99).read(), moved.addr().get() % 64), (7, 0, 0));
        assert!(matches!(BULK.alloc_raw(layout(5_000, 8)), Err(AllocError::Exhausted { .. })));
        BULK.free_raw(moved).unwrap();
    }
    assert_eq!(
        (BULK.status().usage.used_blocks, BULK.status().usage.failed, FAST.status().bad_frees),
        (1, 1, 1)
    );
    assert!(BULK.status().to_string().lines().nth(1).unwrap().starts_with("bulk"));
}
