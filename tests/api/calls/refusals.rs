//! No request is refused that could be served, and each refusal leaves a trace that says why.

use std::{
    alloc::{GlobalAlloc, Layout},
    cell::RefCell,
    pin::pin,
    ptr::NonNull,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    task::{Context, Poll, Wake, Waker},
};

use pool_runtime::{AllocError, Ecc, Event, Heap, NoEcc, PoolBuf, PoolSet, Protection, Tlsf};

use crate::support::*;

/// Fills the heap, and then frees blocks of these sizes in turn, none of which touch.
fn leave_holes<S: PoolSet>(sizes: &[usize]) {
    let blocks = Vec::from_iter(sizes.iter().map(|&size| (take::<S>(size), take::<S>(8)).0));
    take_all::<S>(8);
    free_all::<S>(blocks);
}

on_every_heap!(a_hole_behind_smaller_ones_is_found, (heap = 32KiB), {
    for in_front in 1..10 {
        // SAFETY: the last round's blocks were leaked.
        unsafe { Pools::reset() };
        leave_holes::<Pools>(&[&[1_100], &vec![1_030; in_front][..], &[8]].concat());
        assert!(heap_of::<Pools>().largest_free >= 1_100);
        take::<Pools>(1_100).free::<Pools>();
        // The one failure ended the filling.
        assert_eq!((Pools::check(), heap_of::<Pools>().failed), (Ok(()), 1));
    }
});

on_every_heap!(a_resize_finds_it_too, (heap = 8KiB), {
    let small = take::<Pools>(40);
    take::<Pools>(8);
    leave_holes::<Pools>(&[1_100, 1_030, 8]);
    // SAFETY: the block is live, and is not used again.
    assert!(unsafe { Pools::realloc_raw(small.start(), layout(1_100, 4)) }.is_ok());
});

on_every_heap!(so_is_a_hole_behind_misaligned_ones, (heap = 8KiB), {
    // Without ECC the linker decides whether the first block starts on 16 bytes.
    if Pools::regions().any(|region| region.start % 16 == 4) {
        take::<Pools>(20);
    }
    let blocks = take_all::<Pools>(44);
    take_all::<Pools>(8);
    let apart = blocks.into_iter().skip(1).step_by(3);
    let (mut aligned, mut others): (Vec<_>, Vec<_>) =
        apart.partition(|block| block.start().addr().get() % 64 == 0);
    let wanted = aligned.remove(0);
    let start = wanted.start();
    free_all::<Pools>(others.drain(..2).chain([wanted]));
    free_all::<Pools>(others.drain(..6));
    assert_eq!(Pools::alloc_raw(layout(44, 64)), Ok(start));
    assert_eq!(Pools::check(), Ok(()));
});

fn standalone_heap<P: Protection>() {
    let heap = Heap::<Tlsf, P>::new("heap");
    heap.add_region(memory(8_192)).unwrap();
    let take = |size| heap.alloc_raw(layout(size, 4));
    let holes = [1_100, 1_030, 8].map(|size| (take(size).unwrap(), take(8)).0);
    while take(8).is_ok() {}
    // SAFETY: each block is live, and is given up.
    holes.into_iter().for_each(|block| unsafe { heap.free_raw(block) }.unwrap());
    assert_eq!([take(1_100), take(9_000)], [Ok(holes[0]), Err(AllocError::TooLarge)]);
    assert_eq!((heap.status().too_large, heap.status().usage.failed), (1, 1));
    assert!(heap.status().to_string().contains("\ntoo large: 1\n"));
}

#[test]
fn a_standalone_heap_finds_it_and_counts_what_is_too_large() {
    standalone_heap::<Ecc>();
    standalone_heap::<NoEcc>();
}

with_and_without_ecc!(a_request_that_could_never_fit_is_counted, (a = 16x2, heap = 4KiB), {
    assert!(!Pools::status().to_string().contains("too large"));
    assert_eq!(Pools::alloc_raw(layout(5_000, 4)), Err(AllocError::TooLarge));
    assert!(PoolBox::new_in([0u8; 17], Category::A).is_err());
    assert!(PoolBuf::<Pools>::with_capacity(usize::MAX).is_err());
    let block = take::<Pools>(100);
    // SAFETY: the layouts have bytes, and the block is live.
    unsafe {
        assert!(Pools::new().alloc(layout(5_000, 4)).is_null());
        assert!(Pools::new().realloc(block.start().as_ptr(), layout(100, 4), 5_000).is_null());
    }
    let status = Pools::status();
    assert_eq!(
        (status.too_large, status.heap.unwrap().failed, status.classes[0].failed),
        (5, 0, 0)
    );
    assert!(status.to_string().contains("\ntoo large: 5\n"));
    // SAFETY: the block is not used again.
    unsafe { Pools::reset() };
    assert_eq!(Pools::status().too_large, 0);
});

thread_local! {
    static WARNINGS: RefCell<Vec<Event>> = RefCell::default();
    static CACHE: RefCell<Vec<Box<dyn FnOnce()>>> = RefCell::default();
}

fn note(event: Event) {
    WARNINGS.with_borrow_mut(|warnings| warnings.push(event));
}

fn last_event() -> Event {
    WARNINGS.with_borrow_mut(Vec::pop).unwrap()
}

with_and_without_ecc!(a_refusal_says_how_much_is_free, (heap = 4KiB, on_event = note), {
    let _live = take::<Pools>(200);
    assert!(Pools::alloc_raw(layout(3_900, 4)).is_err());
    let (text, heap) = (last_event().to_string(), heap_of::<Pools>());
    assert!(
        text.contains(&format!("only {} B free", heap.free)) && !text.contains("full"),
        "{text}"
    );
});

with_set!(addresses_are_shown_in_hexadecimal, (heap = 1KiB, debug = true, on_event = note), {
    let block = take::<Pools>(20).start();
    let mut shown = vec![format!("{:?}", last_event()), format!("{:?}", Pools::live().next())];
    for _ in 0..2 {
        // SAFETY: the block is given up, and the second free is refused.
        let _ = unsafe { Pools::free_raw(block) };
        shown.push(format!("{:?}", last_event()));
    }
    shown.push(format!("{:?}", Pools::status().recent_faults()));
    assert!(shown.iter().all(|text| text.contains(&format!("address: {block:p}"))), "{shown:?}");
    let region = Pools::regions().next().unwrap();
    assert!(format!("{region:?}").contains(&format!("start: {:#x}", region.start)));
});

fn drop_one(_: Layout) -> bool {
    CACHE.with_borrow_mut(Vec::pop).map(|free| free()).is_some()
}

fn cache<S: PoolSet + 'static>(blocks: impl IntoIterator<Item = NonNull<u8>>) {
    // SAFETY: each block is live, and is freed once.
    let free =
        |block| Box::new(move || unsafe { S::free_raw(block) }.unwrap()) as Box<dyn FnOnce()>;
    CACHE.set(blocks.into_iter().map(free).collect());
}

fn cached() -> usize {
    CACHE.with_borrow(Vec::len)
}

with_and_without_ecc!(
    the_cache_stands_if_emptying_it_cannot_help,
    (private = 16x2 { reserve = 2 }, large = 128x8, reclaim = drop_one),
    {
        cache::<Pools>([128; 8].map(|size| take::<Pools>(size).start()));
        for (size, align) in [(129, 4), (100, 256), (16, 4)] {
            assert!(Pools::alloc_raw(layout(size, align)).is_err());
        }
        assert_eq!(cached(), 8);
        assert!(Pools::alloc_raw(layout(128, 4)).is_ok() && cached() == 7);
    }
);

with_set!(with_a_heap_the_handler_may_add_a_region, (heap = 1KiB, reclaim = drop_one), {
    CACHE.set(vec![Box::new(|| Pools::add_region(memory(8_192)).unwrap())]);
    assert!(Pools::alloc_raw(layout(1 << 27, 4)).is_err() && cached() == 1);
    assert!(Pools::alloc_raw(layout(5_000, 4)).is_ok());
});

/// As if another thread had emptied the cache while this one waited for it.
fn find_it_just_emptied(layout: Layout) -> bool {
    drop_one(layout);
    false
}

with_set!(room_that_another_caller_made_is_found, (heap = 4KiB, reclaim = find_it_just_emptied), {
    cache::<Pools>([take::<Pools>(3_900).start()]);
    assert!(Pools::alloc_raw(layout(500, 4)).is_ok());
});

fn use_scratch(_: Layout) -> bool {
    drop(a_handlers_own_frees_let_a_waiter_sleep::PoolBox::new([0u8; 40]));
    false
}

with_set!(
    a_handlers_own_frees_let_a_waiter_sleep,
    (a = 256x1, heap = 2KiB, wait = true, reclaim = use_scratch),
    {
        struct Woken(AtomicBool);
        impl Wake for Woken {
            fn wake(self: Arc<Self>) {
                self.0.store(true, Relaxed);
            }
        }
        take::<Pools>(256);
        free_all::<Pools>(take_all::<Pools>(100).into_iter().step_by(2));
        let woken = Arc::new(Woken(AtomicBool::new(true)));
        let (waker, mut polls) = (Waker::from(woken.clone()), 0);
        let mut waiter = pin!(PoolBuf::<Pools>::with_capacity_async(250));
        while woken.0.swap(false, Relaxed) {
            polls += 1;
            assert!(
                waiter.as_mut().poll(&mut Context::from_waker(&waker)).is_pending() && polls < 4
            );
        }
    }
);

with_and_without_ecc!(a_waiter_asks_the_handler, (a = 64x4, wait = true, reclaim = drop_one), {
    let mut context = Context::from_waker(Waker::noop());
    let blocks = [64; 4].map(|size| take::<Pools>(size).start());
    let mut first = pin!(PoolBox::<[u8; 64]>::new_uninit_async());
    assert!(first.as_mut().poll(&mut context).is_pending());
    cache::<Pools>(blocks);
    // One block is kept for the waiter ahead.
    let second = pin!(PoolBuf::<Pools>::with_capacity_async(40)).poll(&mut context);
    assert!(matches!(second, Poll::Ready(Ok(_))) && cached() == 2);
    let first = first.poll(&mut context);
    let by_name = pin!(PoolBox::new_async_in(0u32, Category::A)).poll(&mut context);
    assert!(first.is_ready() && matches!(by_name, Poll::Ready(Ok(_))) && cached() == 1);
    assert_eq!(Pools::status().classes[0].failed, 0);
});

with_and_without_ecc!(
    a_wait_that_cannot_end_fails_at_once,
    (a = 128x3 { reserve = 3 }, b = 256x1, wait = true),
    {
        let mut context = Context::from_waker(Waker::noop());
        let mut wait = |bytes| pin!(PoolBuf::<Pools>::with_capacity_async(bytes)).poll(&mut context);
        assert_eq!(wait(100), Poll::Ready(Err(AllocError::TooLarge)));
        assert!(matches!(wait(200), Poll::Ready(Ok(_))));
    }
);
