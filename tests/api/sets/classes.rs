//! Raw blocks from classes.

use std::{collections::BTreeSet, ptr::NonNull};

use pool_runtime::{AllocError, FaultKind, FreeError, fault_injection};

use crate::support::*;

with_and_without_ecc!(
    each_count_gives_exactly_that_many_blocks,
    (a = 4x1, b = 8x31, c = 12x32, d = 16x33, e = 20x255, f = 24x256, g = 28x257, h = 32x65535),
    {
        for class in Category::ALL {
            for _round in 0..2 {
                let blocks = take_all::<Pools>(class.block_size());
                let distinct: BTreeSet<usize> = blocks.iter().map(Filled::address).collect();
                assert_eq!((distinct.len(), Pools::available(class)), (class.block_count(), 0));
                free_all::<Pools>(blocks);
            }
        }
        assert_eq!(Pools::check(), Ok(()));
    }
);

with_and_without_ecc!(
    odd_sizes_round_and_align,
    (a = 1x3, b = 5x3, c = 10x3, d = 23x3, e = 48x3, f = 100x3, g = 129x3),
    {
        let expected = [(4, 4), (8, 8), (12, 4), (24, 8), (48, 16), (100, 4), (132, 4)];
        let storage = fault_injection::storage::<Pools>();
        let mut all = Vec::new();
        for (class, (size, align)) in Category::ALL.into_iter().zip(expected) {
            assert_eq!(class.block_size(), size);
            for block in take_all::<Pools>(size) {
                assert_eq!(block.address() % align, 0);
                assert!(block.address() - storage.addr().get() + size <= storage.len());
                for edge in [0, size as isize - 1] {
                    assert_eq!(category_of(beside(block.start(), edge).as_ptr()), Some(class));
                }
                all.push(block);
            }
        }
        assert_eq!(all.len(), 21);
        free_all::<Pools>(all);
        assert_eq!(category_of(beside(storage.cast(), -1).as_ptr()), None);
        assert_eq!(category_of(beside(storage.cast(), storage.len() as isize).as_ptr()), None);
        assert_eq!(category_of(std::ptr::null()), None);
    }
);

with_and_without_ecc!(
    blocks_share_no_cache_line,
    (dma = 100x3, tiny = 1x2, align = 64, heap = 1KiB),
    {
        assert_eq!(Category::ALL.map(Category::block_size), [64, 128]);
        let blocks: Vec<Filled> = [100, 100, 100, 1, 1, 1, 65, 130].map(take::<Pools>).into();
        assert_eq!(blocks[1].address() - blocks[0].address(), 128);
        // Overwriting whole lines, as a cache invalidation may, harms nothing else.
        for block in &blocks {
            assert_eq!(block.address() % 64, 0);
            let slack = block.size().next_multiple_of(64) - block.size();
            // SAFETY: the rest of the last line is the block's.
            unsafe { block.start().add(block.size()).write_bytes(0xEE, slack) };
        }
        free_all::<Pools>([take::<Pools>(heap_of::<Pools>().largest_free)]);
        assert_eq!(Pools::check(), Ok(()));
        free_all::<Pools>(blocks);
    }
);

with_and_without_ecc!(alignment_skips_a_class_that_lacks_it, (odd = 12x2, even = 32x2), {
    let block = Pools::alloc_raw(layout(12, 8)).unwrap();
    assert_eq!(category_of(block.as_ptr()), Some(Category::Even));
    assert_eq!(Pools::alloc_raw(layout(4, 32)), Err(AllocError::TooLarge));
});

with_and_without_ecc!(
    exhaustion_names_the_class_and_changes_only_counts,
    (small = 8x2, large = 16x1),
    {
        let _held = [take::<Pools>(8), take::<Pools>(8)];
        let mut expected = Pools::status();
        assert_eq!(Pools::alloc_raw(layout(17, 1)), Err(AllocError::TooLarge));
        assert!(matches!(
            Pools::alloc_raw(layout(5, 1)),
            Err(AllocError::Exhausted { class: Some("small"), .. })
        ));
        (expected.classes[0].failed, expected.too_large) = (1, 1);
        assert_eq!(Pools::status(), expected);
    }
);

with_and_without_ecc!(equal_sizes_fill_in_the_order_written, (later = 16x1, z = 8x1, a = 8x1), {
    let boxes = [PoolBox::new(1u64).unwrap(), PoolBox::new(2u64).unwrap()];
    assert_eq!(
        boxes.each_ref().map(|b| category_of((&raw const **b).cast())),
        [Some(Category::Z), Some(Category::A)]
    );
    assert!(PoolBox::new(3u64).is_err());
    drop(boxes);
    assert_eq!(Category::ALL.map(Pools::available), [1, 1, 1]);
});

with_and_without_ecc!(
    a_spilled_block_goes_back_to_its_true_owner,
    (a = 8x1, b = 12x1, c = 16x1, spill = true),
    {
        // A `u64` alone is only 4-aligned on some 32-bit PCs.
        #[repr(align(8))]
        struct Wide(u64);
        let (own, spilled) = (PoolBox::new(Wide(1)).unwrap(), PoolBox::new(Wide(2)).unwrap());
        assert_eq!(
            category_of((&raw const *spilled).cast()),
            Some(Category::C),
            "`b` is not aligned for it"
        );
        assert!(PoolBox::new(Wide(3)).is_err());
        drop(spilled);
        assert_eq!((Category::ALL.map(Pools::available), own.0), ([0, 1, 1], 1));
    }
);

#[pool_runtime::memory_pools(small = 16x2)]
mod another {}

with_and_without_ecc!(bad_frees_are_refused_and_counted, (small = 16x4), {
    let (block, other) = (take::<Pools>(16), take::<Pools>(16));
    let before = Pools::status().classes;
    let (mut on_stack, theirs) = (0u64, take::<another::Pools>(16));
    let refusals = [
        (beside(block.start(), 48), FreeError::AlreadyFree),
        (beside(block.start(), 1), FreeError::NotABlock),
        (beside(block.start(), 8), FreeError::NotABlock),
        (NonNull::from(&mut on_stack).cast(), FreeError::Foreign),
        (theirs.start(), FreeError::Foreign),
    ];
    for (pointer, error) in refusals {
        // SAFETY: none of these is a live or listed block of this set.
        assert_eq!(unsafe { Pools::free_raw(pointer) }, Err(error));
    }
    let status = Pools::status();
    assert_eq!((status.classes, status.bad_frees, status.uncorrectable), (before, 5, 0));
    let last = status.recent_faults().last().unwrap();
    assert_eq!(
        (last.kind(), last.code(), last.address()),
        (FaultKind::ForeignFree, 5, theirs.address())
    );
    free_all::<Pools>([block, other]);
    theirs.free::<another::Pools>();
});

with_and_without_ecc!(storage_may_start_as_garbage, (a = 8x40, b = 200x3, heap = 1KiB, section = unsafe(".pool_test")), {
    let storage = fault_injection::storage::<Pools>();
    // SAFETY: no block is live yet.
    unsafe { storage.cast::<u8>().write_bytes(0xF7, storage.len()) };
    while !Pools::scrub(64).pass_complete {}
    let blocks = [take_all::<Pools>(200), take_all::<Pools>(8)];
    assert_eq!(Category::ALL.map(Pools::available), [0, 0]);
    free_all::<Pools>(blocks.into_iter().flatten());
    assert_eq!((Pools::check(), Pools::status().recent_faults()), (Ok(()), &[][..]));
});

with_and_without_ecc!(reset_frees_everything, (a = 8x2, heap = 1KiB, max_chunks = 2), {
    let fresh = Pools::status();
    let count = take_all::<Pools>(8).len();
    // SAFETY: the blocks were leaked.
    unsafe { Pools::reset() };
    assert_eq!((Pools::status(), Pools::check()), (fresh, Ok(())));
    assert_eq!(take_all::<Pools>(8).len(), count);
});

with_set!(check_names_a_broken_link_without_ecc, (a = 8x4, ecc = false), {
    let blocks = take_all::<Pools>(8);
    let victim = blocks[1].start();
    free_all::<Pools>(blocks);
    // SAFETY: the block is free, and the set is only checked afterwards.
    unsafe { victim.cast::<u32>().write(0xDEAD_BEEF) };
    let fault = Pools::check().unwrap_err();
    assert_eq!(
        (fault.kind(), fault.address()),
        (FaultKind::DamagedBookkeeping, victim.addr().get())
    );
});
