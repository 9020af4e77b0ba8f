//! A block that comes through `GlobalAlloc` keeps its stack.

#![cfg(target_os = "linux")]

use std::{alloc::GlobalAlloc, hint::black_box, ptr::NonNull};

use pool_runtime::{FaultKind, Set, Stack};
use pool_test_support::Declaration;

use crate::{load::scribble, support::*};

/// Each depth gives another stack.
#[inline(never)]
fn take_at<D: Declaration>(depth: usize, size: usize) -> NonNull<u8> {
    black_box(match depth {
        // SAFETY: the layout has bytes.
        0 => NonNull::new(unsafe { Set::<D>::new().alloc(layout(size, 4)) }).unwrap(),
        _ => take_at::<D>(black_box(depth - 1), size),
    })
}

#[inline(never)]
fn give_back<D: Declaration>(block: NonNull<u8>) {
    // SAFETY: a set needs no layout, and the block is given up. A second free is the bug under test.
    unsafe { Set::<D>::new().dealloc(block.as_ptr(), layout(1, 1)) };
    black_box(());
}

fn stack_of<D: Declaration>(block: NonNull<u8>) -> Stack {
    Set::<D>::live().find(|it| it.address == block.addr().get()).unwrap().stack()
}

with_set!(each_stack_has_a_line_in_the_list, (a = 16x8, heap = 4KiB, debug = true { frames = 64 }), {
    let blocks = [(0, 10), (0, 100), (3, 20)].map(|(depth, size)| take_at::<__Declared>(depth, size));
    let [first, second, deeper] = blocks.map(stack_of::<__Declared>);
    assert!(first.clone().eq(second));
    assert_eq!(deeper.clone().count(), first.clone().count() + 3);
    assert_eq!(Pools::live().to_string(), format!("2 blocks, 110 B, from {first}\n1 block, 20 B, from {deeper}"));
});

with_set!(frames_sets_the_depth, (a = 16x8, debug = true { frames = 3 }), {
    assert_eq!(stack_of::<__Declared>(take_at::<__Declared>(9, 1)).count(), 3);
});

with_set!(no_frames_take_no_table, (a = 16x8, debug = true { frames = 0 }), {
    assert!(stack_of::<__Declared>(take_at::<__Declared>(9, 1)).is_empty());
    const { assert!(RAM_BYTES < 2_000) };
});

with_set!(
    a_bug_names_who_took_the_block_and_who_freed_it,
    (a = 16x8, heap = 4KiB, debug = true),
    {
        for size in [16, 200] {
            let block = take_at::<__Declared>(2, size);
            let taken = stack_of::<__Declared>(block);
            scribble(block, size, 1);
            let overrun = Pools::check().unwrap_err();
            assert_eq!(
                overrun.to_string(),
                format!("overrun of the block at {block:p}, {size} B, from {taken}")
            );
            assert!(overrun.freed_by().is_empty());

            give_back::<__Declared>(block);
            give_back::<__Declared>(block);
            let free = *Pools::status().recent_faults().last().unwrap();
            scribble(block, 0, 1);
            let write = Pools::check().unwrap_err();
            assert_eq!(
                (write.kind(), free.kind()),
                (FaultKind::WriteAfterFree, FaultKind::DoubleFree)
            );
            assert!(write.stack().eq(taken.clone()) && free.stack().eq(taken.clone()));
            let freed = write.freed_by();
            assert!(
                !freed.is_empty()
                    && freed.clone().ne(taken.clone())
                    && free.freed_by().eq(freed.clone())
            );
            assert!(write.to_string().ends_with(&format!("from {taken}, freed by {freed}")));
        }
    }
);

with_set!(a_full_table_keeps_the_stacks_of_live_blocks, (heap = 16KiB, debug = true { frames = 64, stack_table = 1KiB }), {
    let kept = take_at::<__Declared>(0, 8);
    let stack = stack_of::<__Declared>(kept);
    for depth in (1..30).cycle().take(200) {
        let block = take_at::<__Declared>(depth, 8);
        assert!(!stack_of::<__Declared>(block).is_empty(), "an unused stack gives way");
        give_back::<__Declared>(block);
    }
    (1..30).for_each(|depth| _ = take_at::<__Declared>(depth, 8));
    assert!(stack_of::<__Declared>(kept).eq(stack));
    assert!(Pools::live().to_string().contains("from an unknown caller (its stack found no room: raise `stack_table`)"));
});

with_set!(a_bug_never_gains_a_stack_that_had_left_the_table, (a = 16x2, b = 64x2, debug = true { frames = 64, stack_table = 1KiB }), {
    let (mut random, mut fault) = (fastrand::Rng::with_seed(1), None);
    for size in [16].into_iter().chain([64; 300]) {
        let block = take_at::<__Declared>(0, size);
        assert!(fault.is_none_or(|it: pool_runtime::Fault| it.stack().is_empty()));
        give_back::<__Declared>(block);
        (0..40).for_each(|_| give_back::<__Declared>(take_at::<__Declared>(random.usize(1..30), 64)));
        fault = fault.or_else(|| {
            give_back::<__Declared>(block);
            Pools::status().recent_faults().last().copied()
        });
    }
    assert_eq!(fault.map(|it| it.kind()), Some(FaultKind::DoubleFree));
});
