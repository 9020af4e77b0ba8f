//! Real programs' calls, with every block's content verified.

use pool_runtime::PoolSet;
use pool_test_support::trace::{Call, SLOTS, TRACES, Trace};

use crate::support::*;

/// Replays the requests of up to `limit` bytes, and returns how many there were.
fn replay<S: PoolSet>(trace: Trace, limit: usize) -> usize {
    let mut slots: Vec<Option<Filled>> = (0..SLOTS).map(|_| None).collect();
    let mut served = 0;
    for call in trace.calls() {
        match call {
            Call::Alloc { slot, size } | Call::Realloc { slot, size } if size <= limit => {
                served += 1;
                match &mut slots[slot] {
                    // SAFETY: the block is from this set.
                    Some(block) => unsafe { block.resize::<S>(layout(size, 8)) }.unwrap(),
                    empty => {
                        *empty = Some(Filled::new::<S>(layout(size, 8), served as u32).unwrap())
                    }
                }
            }
            Call::Alloc { slot, .. } | Call::Realloc { slot, .. } | Call::Free { slot } => {
                free_all::<S>(slots[slot].take())
            }
        }
    }
    free_all::<S>(slots.into_iter().flatten());
    served
}

with_and_without_ecc!(cjson_through_classes, (small = 8x1024, medium = 64x1500, large = 128x64), {
    assert!(replay::<Pools>(TRACES[0], 128) > 3_800);
    assert!(Pools::status().classes.iter().all(|class| class.used == 0 && class.failed == 0));
    assert_eq!(Pools::check(), Ok(()));
});

on_every_heap!(every_trace_leaves_one_hole, (heap = 128KiB), {
    for trace in TRACES {
        assert!(replay::<Pools>(trace, usize::MAX) > 200);
        assert_one_hole_a_region::<Pools>();
        assert_eq!(Pools::check(), Ok(()));
    }
});

with_and_without_ecc!(
    every_trace_through_classes_chunks_and_heap,
    (a = 16x64, b = 64x64, heap = 200KiB, max_chunks = 24),
    {
        for trace in TRACES {
            replay::<Pools>(trace, usize::MAX);
            Pools::trim();
            assert_one_hole_a_region::<Pools>();
        }
    }
);
