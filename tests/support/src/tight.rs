//! Requests that must be served although memory is tight. Firmware runs these too.

use core::{alloc::GlobalAlloc, ptr::NonNull};

use pool_runtime::{__private::CApi, Set};

use crate::{
    Declaration, layout,
    pattern::{self, Filled},
};

/// Resizes a live block from the first size to the second, and gives null if it cannot.
pub type Resize<'a> = &'a dyn Fn(NonNull<u8>, usize, usize) -> *mut u8;

/// Runs `test` with each of a set's ways to resize a block that is aligned to 4.
pub fn through_each_interface<D: Declaration>(test: impl Fn(Resize<'_>)) {
    test(&|block, _, new| {
        // SAFETY: a test passes a live block, and uses only the result.
        unsafe { Set::<D>::realloc_raw(block, layout(new, 4)) }
            .map_or(core::ptr::null_mut(), NonNull::as_ptr)
    });
    // SAFETY: as above.
    test(&|block, old, new| unsafe {
        Set::<D>::new().realloc(block.as_ptr(), layout(old, 4), new)
    });
    // SAFETY: as above.
    test(&|block, _, new| unsafe { CApi::<D>::realloc(block.as_ptr().cast(), new) }.cast());
}

/// In an empty heap of `32 * unit` bytes, a block grows into the hole below it.
pub fn grows_downwards(heap: &impl GlobalAlloc, unit: usize, align: usize, resize: Resize<'_>) {
    let (old, new) = (12 * unit, 21 * unit);
    // C's `realloc` asks for what its `malloc` would have given.
    let taken = layout(old, align.max(16));
    // SAFETY: each block is used within its size, and is freed once.
    unsafe {
        let [first, second] =
            [(); 2].map(|()| NonNull::new(heap.alloc(taken)).expect("room for two"));
        (0..old).for_each(|index| second.add(index).write(pattern::byte(7, index)));
        heap.dealloc(first.as_ptr(), taken);
        let grown = resize(second, old, new);
        assert!(!grown.is_null() && grown < second.as_ptr() && grown.addr().is_multiple_of(align));
        assert!((0..old).all(|index| grown.add(index).read() == pattern::byte(7, index)));
        grown.write_bytes(0xFF, new);
        heap.dealloc(grown, layout(new, align));
    }
}

/// For a set whose second class has four blocks of `large` bytes, and whose first has four or more.
pub fn shrinks_into_the_small_class<D: Declaration>(large: usize, resize: Resize<'_>) {
    let used = || {
        let status = Set::<D>::status();
        [status.classes.as_ref()[0].used, status.classes.as_ref()[1].used]
    };
    let blocks = [0, 1, 2, 3].map(|seed| Filled::new::<Set<D>>(layout(large, 4), seed).unwrap());
    assert_eq!(used(), [0, 4]);
    let shrunk = blocks.map(|block| NonNull::new(resize(block.start(), large, 5)).unwrap());
    assert_eq!(used(), [4, 0]);
    for (seed, block) in (0..).zip(shrunk) {
        // SAFETY: the block has 5 bytes, and is freed once.
        unsafe {
            assert!((0..5).all(|index| block.add(index).read() == pattern::byte(seed, index)));
            assert_eq!(Set::<D>::free_raw(block), Ok(()));
        }
    }
}

/// Overfills each class by one, frees all, and asks for `size`, which fits only without the chunks.
pub fn empty_chunks_make_way<D: Declaration>(size: usize, is_served: impl FnOnce(usize) -> bool) {
    fn overfill<D: Declaration>(size: usize, blocks: usize) {
        if blocks > 0 {
            let block = Filled::new::<Set<D>>(layout(size, 4), 1).unwrap();
            overfill::<D>(size, blocks - 1);
            block.free::<Set<D>>();
        }
    }
    for class in Set::<D>::status().classes.as_ref() {
        overfill::<D>(class.block_size, class.total + 1);
    }
    let before = Set::<D>::status();
    assert!(before.classes.as_ref().iter().all(|class| class.chunks == 1));
    assert!(before.heap.is_some_and(|heap| heap.free < size));
    assert!(is_served(size));
    assert_eq!(Set::<D>::status().heap.map(|heap| heap.failed), Some(0));
}
