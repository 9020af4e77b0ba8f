//! Added regions.

use std::mem::MaybeUninit;

use pool_runtime::{AllocError, Heap, RegionErrorKind};

use crate::support::*;

on_every_heap!(adjacent_regions_in_falling_order_stay_apart, (heap = 0), {
    assert_eq!(Pools::alloc_raw(layout(1, 1)), Err(AllocError::TooLarge));
    for region in memory(8 * 700).chunks_mut(700).rev() {
        Pools::add_region(region).unwrap();
    }
    assert_eq!(Pools::alloc_raw(layout(700, 1)), Err(AllocError::TooLarge));
    let blocks = take_all::<Pools>(1);
    assert_eq!(
        (heap_of::<Pools>().free, heap_of::<Pools>().regions, Pools::check()),
        (0, 8, Ok(()))
    );
    free_all::<Pools>(blocks);
    assert_one_hole_a_region::<Pools>();
});

fn odd_regions_are_used_or_refused<F: pool_runtime::Fit, P: pool_runtime::Protection>() {
    for (skip, len) in (0..17).flat_map(|skip| (0..260).map(move |len| (skip, len))) {
        let (before, rest) = memory(300).split_at_mut(skip);
        let (region, after) = rest.split_at_mut(len);
        let heap = Heap::<F, P>::new("odd");
        match heap.add_region(region) {
            Ok(()) => {
                let size = heap.status().usage.largest_free;
                // SAFETY: the block has that size.
                unsafe { heap.alloc_raw(layout(size, 8)).unwrap().write_bytes(0, size) };
                assert_eq!(heap.check(), Ok(()));
            }
            Err(error) => {
                assert!(len < 200 && error.kind() == RegionErrorKind::TooSmall);
                assert_eq!((error.into_inner().len(), heap.status().usage.regions), (len, 0));
            }
        }
        // SAFETY: `memory` wrote every byte.
        assert!(before.iter().chain(&*after).all(|byte| unsafe { byte.assume_init() } == 0xA5));
    }
}

#[test]
fn tiny_and_unaligned_regions_touch_nothing_outside() {
    use pool_runtime::{BestFit, Ecc, FirstFit, NoEcc, Tlsf};
    odd_regions_are_used_or_refused::<Tlsf, Ecc>();
    odd_regions_are_used_or_refused::<Tlsf, NoEcc>();
    odd_regions_are_used_or_refused::<BestFit, Ecc>();
    odd_regions_are_used_or_refused::<BestFit, NoEcc>();
    odd_regions_are_used_or_refused::<FirstFit, Ecc>();
    odd_regions_are_used_or_refused::<FirstFit, NoEcc>();
}

on_every_heap!(a_region_may_be_far_larger_than_the_arena, (heap = 256), {
    Pools::add_region(memory(4 << 20)).unwrap();
    let blocks =
        [3 << 20, 100, 500_000, 300].map(|size| PoolBox::<[u8]>::zeroed_slice(size).unwrap());
    drop(blocks);
    assert_one_hole_a_region::<Pools>();
});

with_and_without_ecc!(memory_that_the_set_holds_is_refused, (block = 512x1, heap = 1KiB), {
    Pools::add_region(memory(2048)).unwrap();
    // The class, the arena, then the added region.
    for _ in 0..3 {
        let own = PoolBox::leak(PoolBox::<[MaybeUninit<u8>]>::zeroed_slice(512).unwrap());
        let before = Pools::status();
        assert_eq!(Pools::add_region(own).unwrap_err().kind(), RegionErrorKind::AlreadyHeld);
        assert_eq!(Pools::status(), before);
    }
});

with_set!(limits_are_named, (heap = 0), {
    let refusal = |bytes| Pools::add_region(memory(bytes)).err().map(|error| error.kind());
    assert_eq!(refusal((64 << 20) + 1), Some(RegionErrorKind::TooLarge));
    assert_eq!([64 << 20; 2].map(refusal), [None; 2]);
    assert_eq!([512; 13].map(refusal), [None; 13]);
    assert_eq!(
        [64 << 20, 512, 512].map(refusal),
        [Some(RegionErrorKind::TooLarge), None, Some(RegionErrorKind::TooMany)]
    );
    assert_eq!((heap_of::<Pools>().regions, Pools::check()), (16, Ok(())));
});

with_set!(a_set_without_a_heap_takes_no_region, (a = 8x1), {
    assert_eq!(Pools::add_region(memory(512)).unwrap_err().kind(), RegionErrorKind::NoHeap);
});

with_and_without_ecc!(a_heap_inside_a_block_is_not_its_parents, (heap = 8KiB), {
    let inner: Heap = Heap::new("inner");
    inner
        .add_region(PoolBox::leak(PoolBox::<[MaybeUninit<u8>]>::zeroed_slice(4096).unwrap()))
        .unwrap();
    while let Ok(block) = inner.alloc_raw(layout(24, 8)) {
        // SAFETY: it starts no block of the outer set.
        assert!(unsafe { Pools::free_raw(block) }.is_err());
    }
    assert_eq!((Pools::check(), inner.check()), (Ok(()), Ok(())));
});

on_every_heap!(a_region_smaller_than_a_line_serves_nothing, (heap = 32, align = 256), {
    Pools::add_region(memory(256)).unwrap();
    Pools::scrub(40);
    for size in [0, 1] {
        assert_eq!(Pools::alloc_raw(layout(size, 1)), Err(pool_runtime::AllocError::TooLarge));
    }
    assert_eq!((Pools::status().uncorrectable, Pools::check()), (0, Ok(())));
});
