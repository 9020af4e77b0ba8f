//! What a hook is told, and what it may do.

use std::{alloc::GlobalAlloc, cell::Cell, sync::Barrier, thread};

use allocator_api2::alloc::Allocator;
use pool_runtime::{__private::CApi, Event, Level};
use pool_test_support::{Declaration, tight::through_each_interface};

use crate::{doubles::*, support::*};

/// Replays events as a tracer would: every `Free` must name a live block that was at least as large.
fn live_after(events: &[Event]) -> Vec<(usize, usize)> {
    let mut live = Vec::new();
    for event in events {
        match *event {
            Event::Alloc { address, size, .. } => live.push((address, size)),
            Event::Free { address, size, .. } => {
                let at = live.iter().position(|block| block.0 == address).expect("a live block");
                let asked = live.remove(at).1;
                assert!((asked..asked + 64).contains(&size), "{asked} B were freed as {size} B");
            }
            _ => panic!("{event}"),
        }
    }
    live
}

on_every_heap!(a_resize_is_a_free_and_an_alloc, (a = 16x2, heap = 20KiB, on_event = record), {
    through_each_interface::<__Declared>(|resize| {
        let (mut events, mut size) = (Vec::new(), 8);
        let mut block = std::ptr::NonNull::dangling();
        events.extend(events_of(|| block = take::<Pools>(size).start()));
        for new in [12, 100, 16 << 10, 500, 500, 4] {
            events.extend(events_of(|| {
                block = std::ptr::NonNull::new(resize(block, size, new)).unwrap();
            }));
            size = new;
            assert_eq!(live_after(&events), [(block.addr().get(), size)]);
        }
        assert_eq!(events.len(), 13);
        // SAFETY: the block is live, and is given up.
        unsafe { Pools::free_raw(block) }.unwrap();
    });

    let events = events_of(|| {
        let mut bytes = allocator_api2::vec::Vec::new_in(Pools::new());
        (0..16 << 10).for_each(|_| bytes.push(0u8));
    });
    assert!(events.len() > 20 && live_after(&events).is_empty());
});

#[track_caller]
fn assert_one_warning(size: usize, is_refused: impl FnOnce() -> bool) {
    let events = events_of(|| assert!(is_refused()));
    assert!(
        matches!(events[..], [event @ Event::Exhausted { size: told, .. }]
            if told == size && event.level() == Level::Warning),
        "{events:?} for {size} B"
    );
}

/// The set has one free block of 8 bytes, and cannot serve `size`.
fn each_interface_warns<D: Declaration>(size: usize) {
    use pool_runtime::{PoolArc, PoolBox, Set};
    let (set, mut live) = (Set::<D>::new(), take::<Set<D>>(8));
    let start = live.start().as_ptr();
    if let Ok(layout) = std::alloc::Layout::from_size_align(size, 4) {
        assert_one_warning(size, || Set::<D>::alloc_raw(layout).is_err());
        assert_one_warning(size, || set.allocate(layout).is_err());
        // SAFETY: the size is not 0, and the block is live and stays so.
        unsafe {
            assert_one_warning(size, || set.alloc(layout).is_null());
            assert_one_warning(size, || live.resize::<Set<D>>(layout).is_err());
        }
    }
    assert_one_warning(size, || PoolBox::<[u8], Set<D>>::zeroed_slice(size).is_err());
    assert_one_warning(5_004, || PoolArc::<[u8], Set<D>>::from_slice(&[0; 5_000]).is_err());
    assert_one_warning(size, || CApi::<D>::malloc(size).is_null());
    assert_one_warning(usize::MAX, || CApi::<D>::calloc(size, usize::MAX / 2).is_null());
    for align in [1, 2, 4, 64] {
        assert_one_warning(size, || CApi::<D>::aligned_alloc(align, size).is_null());
    }
    // SAFETY: the block is live and stays so, and nothing is written for a refusal.
    unsafe {
        assert_one_warning(size, || set.realloc(start, layout(8, 4), size).is_null());
        assert_one_warning(size, || CApi::<D>::realloc(start.cast(), size).is_null());
        assert_one_warning(size, || CApi::<D>::posix_memalign(&mut start.cast(), 16, size) != 0);
    }
    live.free::<Set<D>>();
}

fn every_refusal_warns<D: Declaration>() {
    [4_096, 1 << 30, isize::MAX as usize, usize::MAX]
        .into_iter()
        .for_each(each_interface_warns::<D>);
}

mod refusals {
    use super::*;

    with_and_without_ecc!(of_a_heap, (heap = 4KiB, on_event = record), {
        every_refusal_warns::<__Declared>();
        let _most = take::<Pools>(3_000);
        each_interface_warns::<__Declared>(2_000);
    });

    with_set!(of_a_heap_with_no_region, (a = 8x1, heap = 0, on_event = record), {
        every_refusal_warns::<__Declared>();
    });

    with_set!(of_classes, (a = 8x1, b = 64x1, on_event = record), {
        every_refusal_warns::<__Declared>();
        let _only = take::<Pools>(64);
        each_interface_warns::<__Declared>(64);
        assert_one_warning(64, || EccBox::new([0u8; 64]).is_err());
    });
}

with_and_without_ecc!(
    the_two_tries_of_aligned_alloc_are_one_request,
    (nodes = 12x1, wide = 16x1, on_event = record),
    {
        let failed = || Pools::status().classes.iter().map(|class| class.failed).sum::<usize>();
        let request = || CApi::<__Declared>::aligned_alloc(1, 12);
        for class in [Category::Wide, Category::Nodes] {
            let events = events_of(|| assert_eq!(category_of(request().cast()), Some(class)));
            assert!(matches!(events[..], [Event::Alloc { size: 12, .. }]), "{events:?}");
        }
        assert_eq!(failed(), 0);
        assert_one_warning(12, || request().is_null());
        assert_eq!(failed(), 1);
    }
);

thread_local!(static ON_WARNING: Cell<fn()> = const { Cell::new(|| ()) });

fn react(event: Event) {
    record(event);
    if event.level() == Level::Warning {
        ON_WARNING.get()();
    }
}

with_and_without_ecc!(a_hook_may_be_refused, (a = 8x1, heap = 64, on_event = react), {
    take_all::<Pools>(1);
    ON_WARNING.set(|| {
        assert!(PoolBox::new(0u8).is_err() && PoolBox::new([0u8; 999]).is_err());
        assert!(CApi::<__Declared>::malloc(usize::MAX).is_null());
    });
    for size in [8, 20, 999] {
        assert_one_warning(size, || Pools::alloc_raw(layout(size, 1)).is_err());
        assert_one_warning(size, || CApi::<__Declared>::malloc(size).is_null());
    }

    ON_WARNING.set(|| panic!("the hook panics, as this test wants"));
    assert!(panics(|| drop(PoolBox::new(0u8))));
    ON_WARNING.set(|| ());
    assert_one_warning(1, || PoolBox::new(0u8).is_err());
});

with_set!(another_thread_is_warned_meanwhile, (a = 8x1, on_event = react), {
    static MEETING: Barrier = Barrier::new(2);
    let _only = take::<Pools>(8);
    let inside_the_hook = thread::spawn(|| {
        ON_WARNING.set(|| _ = [MEETING.wait(), MEETING.wait()]);
        assert!(PoolBox::new(0u8).is_err());
    });
    MEETING.wait();
    assert_one_warning(1, || PoolBox::new(0u8).is_err());
    MEETING.wait();
    inside_the_hook.join().unwrap();
});

fn panic_on_new_chunk(event: Event) {
    assert!(!matches!(event, Event::ChunkTaken { .. }), "the hook panics, as this test wants");
}

with_and_without_ecc!(
    a_hook_that_panics_on_a_new_chunk_leaks_nothing,
    (a = 32x1, heap = 1KiB, max_chunks = 1, on_event = panic_on_new_chunk),
    {
        let (_only, drops) = (take::<Pools>(32), Default::default());
        assert!(panics(|| drop(PoolBox::new(Tracked::new(&drops)))));
        assert_eq!((drops.into_inner(), Pools::status().classes[0].used), (1, 1));
        assert_eq!((Pools::trim(), heap_of::<Pools>().used), (1, 0));
    }
);
