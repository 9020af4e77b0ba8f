//! Bugs that a set or pool without ECC and without `debug` must survive.

use std::{alloc::GlobalAlloc, ptr::NonNull};

use pool_runtime::{FreeError, NoEcc, Pool, PoolSet};

use crate::support::*;

/// Takes and frees blocks at random, and frees each free block a second time after every step.
fn no_second_free_is_taken(
    take: impl Fn() -> Option<NonNull<u8>>,
    free: impl Fn(NonNull<u8>) -> Result<(), FreeError>,
) {
    let (mut random, mut live, mut freed) = (fastrand::Rng::with_seed(3), Vec::new(), Vec::new());
    for _ in 0..400 {
        if random.bool() && live.len() > 1 {
            // The first stays, and keeps its chunk.
            let block = live.swap_remove(random.usize(1..live.len()));
            assert_eq!(free(block), Ok(()));
            freed.push(block);
        } else if let Some(block) = take() {
            assert!(!live.contains(&block));
            freed.retain(|&other| other != block);
            live.push(block);
        }
        assert!(freed.iter().all(|&block| free(block).is_err()));
    }
}

fn in_class<S: PoolSet>(size: usize) {
    // SAFETY: a live block is given up, and a free one has not been written.
    let free = |block| unsafe { S::free_raw(block) };
    no_second_free_is_taken(|| S::alloc_raw(layout(size, 4)).ok(), free);
    assert!(S::status().bad_frees > 100);
}

with_set!(second_frees_in_classes, (a = 4x9, b = 8x9, c = 16x4, ecc = false), {
    [4, 8, 16].into_iter().for_each(in_class::<Pools>);
    assert_eq!(Pools::check(), Ok(()));
});

with_set!(second_frees_in_a_chunk, (a = 16x4, heap = 1KiB, max_chunks = 1, ecc = false), {
    let blocks = [16; 7].map(|size| take::<Pools>(size).start());
    // SAFETY: a live block is given up, and a free one has not been written.
    let outcomes = [4, 5, 4, 5].map(|at| unsafe { Pools::free_raw(blocks[at]) });
    assert_eq!(
        outcomes,
        [Ok(()), Ok(()), Err(FreeError::AlreadyFree), Err(FreeError::AlreadyFree)]
    );
});

#[test]
fn second_frees_in_a_pool() {
    for size in [4, 8, 100] {
        let pool = Pool::<NoEcc>::new();
        pool.init(size, memory(9 * size)).unwrap();
        // SAFETY: a live block is given up, and a free one has not been written.
        no_second_free_is_taken(|| pool.alloc_raw().ok(), |block| unsafe { pool.free_raw(block) });
    }
}

with_set!(a_dropped_box_cannot_be_freed_or_resized, (a = 16x4, ecc = false), {
    let [_kept, dropped] = [1u32, 2].map(|value| PoolBox::new(value).unwrap());
    let block = NonNull::from(&*dropped).cast::<u8>();
    drop(dropped);
    // SAFETY: the block is free, and has not been written.
    unsafe {
        assert_eq!(Pools::free_raw(block), Err(FreeError::AlreadyFree));
        assert!(Pools::realloc_raw(block, layout(8, 4)).is_err());
        Pools::new().dealloc(block.as_ptr(), layout(4, 4));
    }
    assert_eq!((Pools::status().bad_frees, Pools::status().classes[0].used), (3, 1));
});

with_set!(a_live_block_that_looks_free_is_freed, (a = 4x4, b = 16x4, ecc = false), {
    for size in [4, 16] {
        let [_kept, other, block] = [size; 3].map(|size| take::<Pools>(size).start());
        // SAFETY: the free block is only read, and the live one has that many bytes.
        unsafe {
            Pools::free_raw(other).unwrap();
            Pools::free_raw(block).unwrap();
            let as_free = std::slice::from_raw_parts(block.as_ptr(), size).to_vec();
            assert_eq!(Pools::alloc_raw(layout(size, 4)), Ok(block));
            block.as_ptr().copy_from(as_free.as_ptr(), size);
            assert_eq!(Pools::free_raw(block), Ok(()));
        }
    }
});

under_each_fit!(with_set, the_figures_survive_an_overrun, (heap = 8KiB, ecc = false), {
    let mut random = fastrand::Rng::with_seed(5);
    for round in 0..600 {
        // SAFETY: the last round's blocks were leaked.
        unsafe { Pools::reset() };
        if round == 0 {
            Pools::add_region(memory(8_192)).unwrap();
        }
        let (mut kept, mut holes) = (Vec::new(), Vec::new());
        for _ in 0..40 {
            kept.push(take::<Pools>(44).start());
            holes.push(take::<Pools>(random.usize(8..300)));
        }
        take::<Pools>(8);
        free_all::<Pools>(holes);
        let before = heap_of::<Pools>();
        let (past, byte) = (beside(kept[random.usize(..40)], 44), random.u8(..));
        // SAFETY: the bytes are a hole's, and only the figures are asked for afterwards.
        unsafe { past.write_bytes([0x00, 0xFF, 0x41, byte][round % 4], random.usize(1..=24)) };
        let after = heap_of::<Pools>();
        assert_eq!((after.total, after.used, after.regions), (before.total, before.used, 2));
        assert!(after.largest_free <= after.free && Pools::regions().count() == 2);
        let _fault_or_not = Pools::check();
    }
});

#[test]
fn the_figures_survive_an_overrun_into_the_next_region() {
    for bytes in 5..60 {
        let heap = pool_runtime::Heap::<pool_runtime::Tlsf, NoEcc>::new("banks");
        let (first, second) = memory(4_096).split_at_mut(2_048);
        heap.add_region(first).unwrap();
        let size = heap.status().usage.largest_free;
        let block = heap.alloc_raw(layout(size, 4)).unwrap();
        heap.add_region(second).unwrap();
        // SAFETY: the bytes are the heap's, and only its figures are asked for afterwards.
        unsafe { block.add(size).write_bytes(0x41, bytes) };
        assert_eq!((heap.status().usage.regions, heap.regions().count()), (1, 1));
        assert!(heap.check().is_err());
    }
}
