//! A refusal says why.

use pool_runtime::Event;

use crate::{doubles::*, support::*};

fn refusal<R>(call: impl FnOnce() -> R) -> (usize, usize, String) {
    match events_of(call)[..] {
        [event @ Event::Exhausted { free, largest_free, .. }] => {
            (free, largest_free, event.to_string())
        }
        ref events => panic!("{events:?}"),
    }
}

with_and_without_ecc!(full_or_fragmented, (a = 300x1, heap = 4KiB, on_event = record), {
    let _class = take::<Pools>(300);
    let (mut blocks, _rest) = (take_all::<Pools>(108), take_all::<Pools>(1));
    let full = (0, 0, "no block for 500 B: the heap is full".to_owned());
    assert_eq!(refusal(|| Pools::alloc_raw(layout(500, 4))), full);
    assert_eq!(
        refusal(|| Pools::alloc_raw(layout(200, 4))).2,
        "no block for 200 B: class `a` is full"
    );

    free_all::<Pools>((0..10).map(|at| blocks.remove(at)));
    let text = "the heap is fragmented, with 1120 B free and at most 108 B in one piece";
    for size in [200, 500] {
        let expected = (1_120, 108, format!("no block for {size} B: {text}"));
        assert_eq!(refusal(|| Pools::alloc_raw(layout(size, 4))), expected);
    }
    assert_eq!((heap_of::<Pools>().free, heap_of::<Pools>().largest_free), (1_120, 108));
    let text = "no block for 2000 B: the heap has only 1120 B free, for a request of up to 108 B";
    assert_eq!(refusal(|| Pools::alloc_raw(layout(2_000, 4))).2, text);
    let by_name = refusal(|| Pools::alloc_raw_in(layout(200, 4), Category::A));
    assert_eq!(by_name, (0, 0, "no block for 200 B: class `a` is full".to_owned()));
});

fn one_hole_is_never_fragmented<S: pool_runtime::PoolSet>() {
    let _first = take::<S>(500);
    let largest = heap_of::<S>().largest_free;
    for size in largest + 1..largest + 60 {
        assert!(refusal(|| S::alloc_raw(layout(size, 8))).2.contains("has only"), "{size}");
    }
}

with_and_without_ecc!(one_hole, (heap = 1KiB, on_event = record), {
    one_hole_is_never_fragmented::<Pools>()
});
with_set!(one_hole_with_debug, (heap = 1KiB, debug = true, on_event = record), {
    one_hole_is_never_fragmented::<Pools>()
});
