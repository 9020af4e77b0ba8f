//! Calls on what `esp_radio_malloc!` exports, for a PC and for the boards.

use core::{hint::black_box, ptr::null_mut, slice};

use config::{Category, Pools, category_of};

#[pool_runtime::memory_pools(small = 16x2, odd = 20x2, heap = 2KiB, max_chunks = 1)]
pub(crate) mod config {}

// As `esp-radio` declares them.
unsafe extern "C" {
    safe fn malloc_internal(size: usize) -> *mut u8;
    safe fn calloc_internal(count: u32, size: usize) -> *mut u8;
    fn realloc_internal(block: *mut u8, size: usize) -> *mut u8;
    fn free_internal(block: *mut u8);
    safe fn get_free_internal_heap_size() -> usize;
}

/// The functions with `_internal`, or those without.
#[derive(Clone, Copy)]
pub(crate) struct Family {
    pub(crate) malloc: extern "C" fn(usize) -> *mut u8,
    pub(crate) calloc: extern "C" fn(u32, usize) -> *mut u8,
    pub(crate) realloc: unsafe extern "C" fn(*mut u8, usize) -> *mut u8,
    pub(crate) free: unsafe extern "C" fn(*mut u8),
}

pub(crate) const INTERNAL: Family = Family {
    malloc: malloc_internal,
    calloc: calloc_internal,
    realloc: realloc_internal,
    free: free_internal,
};

pub(crate) fn keeps_the_meanings_of_c(family: Family) {
    // The optimiser would otherwise answer for functions whose names it knows.
    let Family { malloc, calloc, realloc, free } = black_box(family);
    let at_start = get_free_internal_heap_size();
    // SAFETY: each block is used within its size, and not after it is freed or resized.
    unsafe {
        // The radio's own allocator takes null for a failure, and any block for aligned to 4.
        for size in [0, 1, 3, 16, 17, 100, 1_601] {
            let block = malloc(size);
            assert!(!block.is_null() && block.addr().is_multiple_of(4));
            assert!(get_free_internal_heap_size() <= at_start - size.max(1));
            block.write_bytes(0xA5, size);
            free(block);
        }

        let zeroed = calloc(25, 8);
        assert_eq!(slice::from_raw_parts(zeroed, 200), [0; 200]);
        free(zeroed);

        let small = realloc(null_mut(), 16);
        assert_eq!(category_of(small), Some(Category::Small));
        small.write_bytes(7, 16);
        let grown = realloc(small, 500);
        assert!(!grown.is_null() && category_of(grown).is_none());
        for too_large in [4_096, usize::MAX] {
            assert!(malloc(too_large).is_null() && realloc(grown, too_large).is_null());
        }
        assert!(calloc(2, usize::MAX / 2 + 9).is_null(), "the product wraps to 16");
        assert_eq!(slice::from_raw_parts(grown, 16), [7; 16]);
        assert!(realloc(grown, 0).is_null());
        free(null_mut());
    }
    assert_eq!((get_free_internal_heap_size(), Pools::status().bad_frees), (at_start, 0));
}

pub(crate) fn free_bytes_cover_classes_chunks_and_heap() {
    let heap = || Pools::status().heap.unwrap().free;
    let at_start = get_free_internal_heap_size();
    assert_eq!(at_start, heap() + 2 * 16 + 2 * 20);

    // `malloc` would skip this class, which is aligned to 4. The third block is in a chunk of two.
    let blocks = [20; 3].map(|size| malloc_internal(size));
    assert_eq!(blocks.map(|block| category_of(block)), [Some(Category::Odd); 3]);
    assert_eq!(get_free_internal_heap_size(), heap() + 2 * 16 + 20);

    // SAFETY: the blocks are live, and are not used again.
    unsafe {
        assert_eq!(realloc_internal(blocks[0], 19), blocks[0]);
        blocks.into_iter().for_each(|block| free_internal(block));
    }
    assert_eq!((Pools::trim(), get_free_internal_heap_size()), (1, at_start));
}
