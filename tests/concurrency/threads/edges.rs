//! Regions and pools that are whole allocations of the system's, so an overrun leaves them.

use std::mem::MaybeUninit;

use pool_runtime::Pool;

use crate::support::*;

fn exactly(bytes: usize) -> &'static mut [MaybeUninit<u8>] {
    Box::leak(Box::new_uninit_slice(bytes))
}

on_every_heap!(regions_are_used_to_their_edges, (heap = 0), {
    for bytes in [200, 333, 1_024, 4_099] {
        Pools::add_region(exactly(bytes)).unwrap();
    }
    for size in [1, 12, 100, 900] {
        let blocks = take_all::<Pools>(size);
        assert!(!blocks.is_empty() && Pools::scrub(usize::MAX).pass_complete);
        free_all::<Pools>(blocks);
        assert_one_hole_a_region::<Pools>();
    }
    assert_eq!(Pools::check(), Ok(()));
});

with_set!(shadows_end_inside_their_regions, (heap = 0, debug = true), {
    for bytes in (300..364).step_by(5).chain([4_099]) {
        Pools::add_region(exactly(bytes)).unwrap();
    }
    for size in [900, 100, 1] {
        let blocks = take_all::<Pools>(size);
        assert_eq!(Pools::live().count(), blocks.len());
        free_all::<Pools>(blocks);
    }
    assert_eq!(Pools::check(), Ok(()));
});

#[test]
fn pools_are_used_to_their_edges() {
    for (block_size, bytes) in [(4, 31), (20, 250), (64, 1_000)] {
        let pool: Pool = Pool::new();
        pool.init(block_size, exactly(bytes)).unwrap();
        let blocks: Vec<_> = std::iter::from_fn(|| pool.alloc_raw().ok()).collect();
        assert!(!blocks.is_empty());
        for block in blocks {
            // SAFETY: the block is live, has that many bytes, and is freed once.
            unsafe {
                block.write_bytes(0xFF, block_size);
                pool.free_raw(block).unwrap();
            }
        }
        assert_eq!(pool.check(), Ok(()));
    }
}
