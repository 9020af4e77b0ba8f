//! The heap's blocks.

use pool_runtime::{AllocError, FreeError, PoolSet};

use crate::support::*;

fn resize<S: PoolSet>(block: &mut Filled, size: usize, align: usize) -> Result<bool, AllocError> {
    let before = block.address();
    // SAFETY: every caller passes the block's own set.
    unsafe { block.resize::<S>(layout(size, align)) }.map(|()| block.address() == before)
}

on_every_heap!(impossible_requests, (small = 8x2, heap = 8KiB), {
    pool_test_support::overflow::impossible_requests_change_nothing::<__Declared>();
});

on_every_heap!(no_remainder_is_lost, (heap = 2KiB), {
    let orders = (0..256)
        .map(|n| [n & 3, n >> 2 & 3, n >> 4 & 3, n >> 6])
        .filter(|order| (0..4).all(|i| order.contains(&i)));
    for order in orders {
        for (size, align) in (1..=64).flat_map(|size| (0..=6).map(move |shift| (size, 1 << shift)))
        {
            let mut blocks =
                [0, 1, 2, 3].map(|seed| Filled::new::<Pools>(layout(size, align), seed).ok());
            order
                .into_iter()
                .for_each(|index: usize| blocks[index].take().unwrap().free::<Pools>());
            assert_one_hole_a_region::<Pools>();
        }
    }
});

on_every_heap!(a_size_just_freed_is_found_again, (heap = 16KiB), {
    for (size, align) in (1..5_000).step_by(37).flat_map(|size| [(size, 8), (size, 64)]) {
        let block = Filled::new::<Pools>(layout(size, align), 1).unwrap();
        let rest = [take_all::<Pools>(500), take_all::<Pools>(1)];
        block.free::<Pools>();
        Filled::new::<Pools>(layout(size, align), 2).unwrap().free::<Pools>();
        free_all::<Pools>(rest.into_iter().flatten());
    }
});

on_every_heap!(realloc_stays_in_place_when_it_can, (heap = 2KiB), {
    let mut block = take::<Pools>(100);
    for size in [100, 101, 1_500, 1, 0, 2, 300] {
        assert_eq!(resize::<Pools>(&mut block, size, 4), Ok(true));
    }
    let rest = take_all::<Pools>(1);
    assert!(matches!(
        resize::<Pools>(&mut block, 400, 4),
        Err(AllocError::Exhausted { class: None, .. })
    ));
    assert_eq!(resize::<Pools>(&mut block, 40, 4), Ok(true), "a shrink works on a full heap");
    assert!(heap_of::<Pools>().largest_free >= 240);
    free_all::<Pools>(rest.into_iter().chain([block]));
    assert_one_hole_a_region::<Pools>();
});

on_every_heap!(
    realloc_moves_between_classes_heap_and_regions,
    (small = 8x1, medium = 64x1, heap = 1KiB),
    {
        Pools::add_region(memory(4096)).unwrap();
        let mut block = take::<Pools>(5);
        let steps = [
            (8, 4, true),
            (9, 4, false),
            (40, 4, true),
            (3, 4, false),
            (65, 4, false),
            (2_000, 4, false),
            (900, 4, true),
        ];
        for (size, align, stays) in steps {
            assert_eq!(resize::<Pools>(&mut block, size, align), Ok(stays));
        }
        let stricter = 2 << block.address().trailing_zeros().min(8);
        assert!(resize::<Pools>(&mut block, 20, stricter).is_ok());
        block.free::<Pools>();
        assert_one_hole_a_region::<Pools>();
        assert_eq!(Category::ALL.map(Pools::available), [1, 1]);
    }
);

on_every_heap!(bad_frees_change_nothing, (heap = 8KiB), {
    let [before, freed, after, merged, live] = [40, 40, 40, 40, 1_000].map(take::<Pools>);
    let stale = [freed.start(), merged.start(), before.start()];
    free_all::<Pools>([freed, before, merged]);
    let expected = heap_of::<Pools>();
    // SAFETY: none of these pointers is a live block.
    unsafe {
        for pointer in stale {
            assert_eq!(Pools::free_raw(pointer), Err(FreeError::AlreadyFree));
            assert_eq!(
                Pools::realloc_raw(pointer, layout(8, 8)),
                Err(AllocError::BadPointer(FreeError::AlreadyFree))
            );
        }
        let zeros = PoolBox::leak(PoolBox::<[u8]>::zeroed_slice(0).unwrap());
        assert_eq!(Pools::free_raw(std::ptr::NonNull::from(zeros).cast()), Err(FreeError::Foreign));
        for offset in 1..1_000 {
            assert_eq!(Pools::free_raw(beside(live.start(), offset)), Err(FreeError::NotABlock));
        }
    }
    let status = Pools::status();
    assert_eq!(
        (status.heap, status.bad_frees, status.corrected, status.uncorrectable),
        (Some(expected), 1_006, 0, 0)
    );
    free_all::<Pools>([after, live]);
});

on_every_heap!(no_fill_or_copied_header_passes_for_a_block, (heap = 8KiB), {
    let mut block = PoolBox::<[u8]>::zeroed_slice(200).unwrap();
    let start = std::ptr::NonNull::from(&mut *block).cast::<u8>();
    let header = pool_runtime::fault_injection::storage::<Pools>()
        .cast::<u32>()
        .as_ptr()
        .with_addr(start.addr().get() - 4);
    // SAFETY: the header is inside the storage, and no call is running.
    let real_header = unsafe { header.read() };
    let fills = (0..=255).map(|byte| u32::from_ne_bytes([byte; 4]));
    for word in fills.chain(0..64).chain([real_header]) {
        // SAFETY: the words are the block's, and the pointers start no block.
        unsafe {
            (0..50).for_each(|index| start.cast::<u32>().add(index).write(word));
            assert!((16..200).step_by(8).all(|offset| Pools::free_raw(start.add(offset)).is_err()));
            assert!((0..50).all(|index| start.cast::<u32>().add(index).read() == word));
        }
    }
    assert_eq!((heap_of::<Pools>().used_blocks, Pools::check()), (1, Ok(())));
});

on_every_heap!(figures_add_up_when_unused_and_full, (heap = 4KiB), {
    let unused = heap_of::<Pools>();
    let total = 4096 - if ECC { 16 } else { 8 };
    assert_eq!(
        (unused.total, unused.free, unused.peak, unused.largest_free),
        (total, total, 0, total - 4)
    );
    assert_eq!(Pools::alloc_raw(layout(total - 3, 1)), Err(AllocError::TooLarge));
    let all = take::<Pools>(total - 4);
    assert!(Pools::alloc_raw(layout(1, 1)).is_err());
    let full = heap_of::<Pools>();
    assert_eq!(
        (full.used, full.free, full.largest_free, full.free_blocks, full.failed),
        (total, 0, 0, 0, 1)
    );
    all.free::<Pools>();
    assert_eq!(heap_of::<Pools>().peak, total);
});

on_every_heap!(largest_free_is_within_a_step_of_the_largest_hole, (heap = 8KiB), {
    let [larger, _, smaller, _] = [1_100, 8, 1_030, 8].map(take::<Pools>);
    take_all::<Pools>(1);
    free_all::<Pools>([larger, smaller]);
    let largest = heap_of::<Pools>().largest_free;
    assert!((1_100 - 1_100 / 8..1_120).contains(&largest));
    take::<Pools>(largest);
});

/// Frees a large hole, then a small one behind it, and says which a small request takes.
fn takes_the_tighter_hole<S: PoolSet>() -> bool {
    let [large, _, small, _] = [400, 8, 100, 8].map(take::<S>);
    let tight = small.address();
    free_all::<S>([small, large]);
    take::<S>(90).address() == tight
}

with_and_without_ecc!(best_fit_takes_the_tightest_hole, (heap = 4KiB, fit = best), {
    assert!(takes_the_tighter_hole::<Pools>());
});

with_and_without_ecc!(first_fit_takes_the_lowest_hole, (heap = 4KiB, fit = first), {
    assert!(!takes_the_tighter_hole::<Pools>());
});

with_set!(check_notices_a_node_in_the_wrong_place, (heap = 4KiB, fit = best, ecc = false), {
    let [a, _, b, _, c, _] = [100, 8, 200, 8, 300, 8].map(take::<Pools>);
    take_all::<Pools>(1);
    let root = a.start().cast::<[u32; 2]>();
    free_all::<Pools>([a, b, c]);
    assert_eq!(Pools::check(), Ok(()));
    // SAFETY: the words are in a hole, and the set is only checked afterwards. They are the root's
    // low and high child, so every link still leads to a true hole.
    let children = unsafe { root.add(1).as_mut() };
    assert_ne!(children[0], children[1]);
    children.swap(0, 1);
    let named = Pools::check().unwrap_err().address();
    assert!((root.addr().get() - 4..root.addr().get() + 16).contains(&named));
});

with_and_without_ecc!(collections_choose_their_set, (small = 16x2, heap = 8KiB), {
    let mut numbers = allocator_api2::vec::Vec::new_in(Pools::new());
    numbers.extend(0..1_000u32);
    assert_eq!((numbers.iter().sum::<u32>(), heap_of::<Pools>().used_blocks), (499_500, 1));
    assert!(numbers.try_reserve(10_000).is_err());
    numbers.clear();
    numbers.shrink_to_fit();
    drop(allocator_api2::boxed::Box::new_in((), Pools::new()));
    assert_one_hole_a_region::<Pools>();
    assert_eq!(Pools::status().bad_frees, 0);
});
