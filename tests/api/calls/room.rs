//! No request is refused, and no block is held, for want of tidying.

use std::{alloc::GlobalAlloc, ptr::NonNull};

use allocator_api2::alloc::Allocator;
use pool_runtime::{
    __private::CApi, BestFit, Ecc, FirstFit, Fit, Heap, NoEcc, Protection, Tlsf,
    fault_injection::storage,
};
use pool_test_support::tight::*;

use crate::{doubles::*, support::*};

fn through_allocator(
    allocator: &impl Allocator,
    align: usize,
) -> impl Fn(NonNull<u8>, usize, usize) -> *mut u8 {
    move |block, old, new| {
        let (old, new) = (layout(old, align), layout(new, align));
        // SAFETY: a test passes a live block, and uses only the result.
        let resized = unsafe {
            if new.size() > old.size() {
                allocator.grow(block, old, new)
            } else {
                allocator.shrink(block, old, new)
            }
        };
        resized.map_or(std::ptr::null_mut(), |block| block.as_ptr().cast())
    }
}

on_every_heap!(a_block_grows_downwards, (heap = 32KiB), {
    let set = Pools::new();
    through_each_interface::<__Declared>(|resize| grows_downwards(&set, 1024, 4, resize));
    for align in [1, 16, 64, 256] {
        grows_downwards(&set, 1024, align, &through_allocator(&set, align));
    }
    assert_one_hole_a_region::<Pools>();
    assert_eq!(Pools::check(), Ok(()));
});

#[test]
fn a_block_of_a_standalone_heap_grows_downwards() {
    fn grows<F: Fit, P: Protection>() {
        let heap = Heap::<F, P>::new("tight");
        heap.add_region(memory(32 << 10)).unwrap();
        grows_downwards(&heap, 1024, 64, &through_allocator(&heap, 64));
        // SAFETY: the block is live, and only the result is used.
        grows_downwards(&heap, 1024, 4, &|block, old, new| unsafe {
            heap.realloc(block.as_ptr(), layout(old, 4), new)
        });
        assert_eq!((heap.status().usage.used, heap.check()), (0, Ok(())));
    }
    grows::<Tlsf, Ecc>();
    grows::<Tlsf, NoEcc>();
    grows::<BestFit, Ecc>();
    grows::<BestFit, NoEcc>();
    grows::<FirstFit, Ecc>();
    grows::<FirstFit, NoEcc>();
}

with_and_without_ecc!(
    the_bytes_move_down_outside_the_lock,
    (heap = 32KiB, lock = Interruptible),
    {
        let [first, mut second] =
            [1, 2].map(|seed| Filled::new::<Pools>(layout(12 << 10, 4), seed).unwrap());
        let below = second.address() - 500;
        let bytes_below = move || {
            let start = storage::<Pools>().cast::<[u8; 8]>().as_ptr();
            // SAFETY: the bytes are in the storage, were written, and no other thread has the set.
            unsafe { start.with_addr(below).read() }
        };
        first.free::<Pools>();
        let (stale, mut after_the_lock) = (bytes_below(), None);
        let locks = locks_in(|| {
            // SAFETY: the block is from this set.
            let grow = || unsafe { second.resize::<Pools>(layout(21 << 10, 4)) }.unwrap();
            after_the_lock = interrupted(1, grow, bytes_below).1;
        });
        assert_eq!((locks, after_the_lock), (1, Some(stale)));
        assert!(second.address() < below && bytes_below() != stale);
    }
);

with_and_without_ecc!(a_shrink_moves_to_its_class, (small = 16x64, large = 1024x4), {
    through_each_interface::<__Declared>(|it| shrinks_into_the_small_class::<__Declared>(1024, it));
    shrinks_into_the_small_class::<__Declared>(1024, &through_allocator(&Pools::new(), 4));
});

on_every_heap!(a_shrink_never_fails, (small = 16x1, large = 64x1, heap = 1KiB), {
    let (mut blocks, small) = ([64, 500].map(take::<Pools>), take::<Pools>(16));
    take_all::<Pools>(1);
    let refusals = Pools::status().classes[0].failed;
    let shrink = |block: &mut Filled, size| {
        // SAFETY: the block is from this set.
        unsafe { block.resize::<Pools>(layout(size, 4)) }.unwrap();
        category_of(block.start().as_ptr())
    };
    assert_eq!(blocks.each_mut().map(|block| shrink(block, 6)), [Some(Category::Large), None]);
    small.free::<Pools>();
    assert_eq!(shrink(&mut blocks[1], 5), Some(Category::Small));
    assert_eq!(Pools::status().classes[0].failed, refusals);
});

on_every_heap!(empty_chunks_go_back, (a = 256x16, b = 512x8, heap = 10KiB, max_chunks = 2), {
    let requests: [fn(usize) -> bool; 5] = [
        |size| Pools::alloc_raw(layout(size, 64)).is_ok(),
        // SAFETY: the size is not 0.
        |size| !unsafe { Pools::new().alloc(layout(size, 4)) }.is_null(),
        |size| Pools::new().allocate(layout(size, 4)).is_ok(),
        |size| !CApi::<__Declared>::malloc(size).is_null(),
        // SAFETY: the block is from this set.
        |size| unsafe { take::<Pools>(600).resize::<Pools>(layout(size, 4)) }.is_ok(),
    ];
    for request in requests {
        // SAFETY: no block from before is used.
        unsafe { Pools::reset() };
        empty_chunks_make_way::<__Declared>(3_000, request);
    }
});

on_every_heap!(
    storage_is_untouched_until_a_request_needs_it,
    (a = 16x4, heap = 4KiB, max_chunks = 1, wait = true),
    {
        let bank = storage::<Pools>();
        // SAFETY: no block has been handed out, and no call is running.
        let fill = |byte| unsafe { bank.cast::<u8>().write_bytes(byte, bank.len()) };
        fill(0x5A);
        let blank = heap_of::<Pools>();
        assert_eq!((Pools::available(Category::A), Pools::trim(), Pools::check()), (4, 0, Ok(())));
        assert!(Pools::scrub(usize::MAX).pass_complete);
        Pools::add_region(memory(1024)).unwrap();
        assert!(Pools::alloc_raw(layout(5_000, 4)).is_err() && Pools::scrub(9_999).pass_complete);
        // SAFETY: as above, and `fill` wrote every byte.
        unsafe {
            Pools::reset();
            assert!(bank.as_ref().iter().all(|&byte| byte == 0x5A));
        }

        fill(0xC3);
        let all = take::<Pools>(blank.largest_free);
        free_all::<Pools>(take_all::<Pools>(16).into_iter().chain([all]));
        let status = Pools::status();
        assert_eq!((status.corrected, status.uncorrectable, Pools::check()), (0, 0, Ok(())));
    }
);
