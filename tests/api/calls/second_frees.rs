//! A second free is known for one, whatever the first joined the block to.

use pool_runtime::FreeError;

use crate::support::*;

on_every_heap!(a_second_free_is_named_beside_any_holes, (heap = 4KiB), {
    // The last of these is the recent hole, and the others are listed.
    let earlier_frees: [&[usize]; 9] =
        [&[], &[1], &[3], &[1, 3], &[3, 1], &[5], &[1, 5], &[3, 5], &[1, 3, 5]];
    for earlier in earlier_frees {
        let mut blocks = [60; 7].map(take::<Pools>).map(Some);
        let start = blocks[2].as_ref().unwrap().start();
        free_all::<Pools>(earlier.iter().chain(&[2]).map(|&it| blocks[it].take().unwrap()));
        // SAFETY: no live block starts there.
        assert_eq!(unsafe { Pools::free_raw(start) }, Err(FreeError::AlreadyFree), "{earlier:?}");
        free_all::<Pools>(blocks.into_iter().flatten());
        assert_one_hole_a_region::<Pools>();
    }
});
