//! Impossible requests. They matter most on 32 bits, so firmware runs this too.

use core::alloc::Layout;

use pool_runtime::{__private::CApi, AllocError, Set};

use crate::{Declaration, layout, pattern::Filled};

/// Each is refused as too large, and changes nothing. The set's heap is below 1 MiB.
pub fn impossible_requests_change_nothing<D: Declaration>() {
    let mut live = Filled::new::<Set<D>>(layout(200, 8), 1).unwrap();
    let mut before = Set::<D>::status();

    let near_the_top =
        (0..=64).flat_map(|k| [usize::MAX - k, isize::MAX as usize - k, u32::MAX as usize - k]);
    let past_a_power = (20..usize::BITS).flat_map(|k| [1 << k, (1 << k) + 8, (1 << k) - 4]);
    for size in near_the_top.chain(past_a_power) {
        for layout in
            [1, 8, 64].into_iter().filter_map(|align| Layout::from_size_align(size, align).ok())
        {
            assert_eq!(Set::<D>::alloc_raw(layout), Err(AllocError::TooLarge));
            // SAFETY: the block is from this set.
            assert_eq!(unsafe { live.resize::<Set<D>>(layout) }, Err(AllocError::TooLarge));
        }
        assert!(CApi::<D>::malloc(size).is_null());
        assert!(CApi::<D>::calloc(size, 1).is_null());
        assert!(CApi::<D>::aligned_alloc(64, size).is_null());
        // SAFETY: the block is live, and stays so when this fails.
        assert!(unsafe { CApi::<D>::realloc(live.start().as_ptr().cast(), size) }.is_null());
    }

    // A region may happen to hold one address with any given alignment, so these also ask for more
    // bytes than it has.
    for align in (20..usize::BITS).map(|k| 1 << k) {
        assert!(CApi::<D>::aligned_alloc(align, 1 << 20).is_null());
        if align > 1 << 30 {
            assert!(CApi::<D>::aligned_alloc(align, 1).is_null());
        }
    }
    assert!(CApi::<D>::calloc(16_777_217, 256).is_null());
    assert!(CApi::<D>::calloc(usize::MAX / 2 + 2, 2).is_null());

    let after = Set::<D>::status();
    assert!(after.too_large > before.too_large + 500);
    before.too_large = after.too_large;
    assert_eq!(after, before);
    assert_eq!(Set::<D>::check(), Ok(()));
    live.free::<Set<D>>();
}
