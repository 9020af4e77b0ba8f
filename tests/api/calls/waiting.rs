//! Waiters that are parked, leaked, passed over or woken by code that panics.

use std::{
    sync::Arc,
    task::{Context, Wake, Waker},
};

use pool_runtime::{PoolSet, Waiter};

use crate::{doubles::*, support::*};

with_and_without_ecc!(a_parked_waiter_keeps_one_block, (b = 32x8, wait = true), {
    let held = take_all::<Pools>(32);
    let parked = Task::asleep::<[u8; 32], Pools>();
    let [later @ .., mut last] = [(); 8].map(|()| Task::asleep::<[u8; 32], Pools>());
    free_all::<Pools>(held);
    let _served: Vec<_> = later.into_iter().rev().map(Task::served).collect();
    assert!(!last.is_woken() && last.poll().is_none());
    assert_eq!(Pools::available(Category::B), 1);
    drop(parked.served());
    last.served();
});

with_and_without_ecc!(a_waiter_of_another_class, (dma = [Align32; 1], msg = 32x8, wait = true), {
    let dma = PoolBox::<Align32>::new_uninit().unwrap();
    let for_dma = Task::asleep::<Align32, Pools>();
    let mut held: Vec<_> = (0..8).map(|_| Task::new::<[u8; 32], Pools>().poll().unwrap()).collect();
    let for_msg = Task::asleep::<[u8; 32], Pools>();
    held.pop();
    let _served = for_msg.served();
    assert!(!for_dma.is_woken());
    drop(dma);
    for_dma.served();
});

on_every_heap!(bytes_that_one_waiter_cannot_use_go_on, (a = 128x1, heap = 1KiB, wait = true), {
    let (_only, mut held) = (take::<Pools>(128), take_all::<Pools>(60));
    take_all::<Pools>(1);
    let (mut large, mut small) =
        (Task::asleep::<[u8; 100], Pools>(), Task::asleep::<[u8; 56], Pools>());
    // Two holes: enough bytes for the first, but a hole only for the second.
    free_all::<Pools>([held.remove(3), held.remove(1)]);
    if small.is_woken() {
        assert!(small.poll().is_none(), "the bytes are kept for the first");
    }
    assert!(large.is_woken() && large.poll().is_none());
    let _served = small.served();
});

with_and_without_ecc!(
    a_free_that_wakes_nobody_takes_two_locks,
    (
        a = 8x1,
        b = 16x1,
        c = 24x1,
        d = 32x1,
        e = 40x1,
        f = 48x1,
        g = 56x1,
        h = 64x1,
        heap = 1KiB,
        wait = true,
        lock = Interruptible
    ),
    {
        let (on_heap, in_class) = (PoolBox::new([0u8; 200]).unwrap(), PoolBox::new(0u8).unwrap());
        assert_eq!([locks_in(|| drop(on_heap)), locks_in(|| drop(in_class))], [2, 2]);
    }
);

with_set!(a_long_queue_is_walked_in_short_locks, (a = 8x50, wait = true, lock = Interruptible), {
    let mut held = take_all::<Pools>(8);
    let _parked: Vec<_> = (0..50).map(|_| Task::asleep::<u8, Pools>()).collect();
    let (first, last) = (held.pop().unwrap(), held.pop().unwrap());
    assert!(locks_in(|| first.free::<Pools>()) < 8, "the walk ends with the blocks");
    free_all::<Pools>(held);
    assert!(locks_in(|| last.free::<Pools>()) > 50, "each waiter has a lock of its own");
});

struct Panics;

impl Wake for Panics {
    fn wake(self: Arc<Self>) {
        panic!("a waker panics, as this test wants");
    }
}

with_and_without_ecc!(a_waker_that_panics_leaks_nothing, (a = 32x1, heap = 64, wait = true), {
    let drops = Default::default();
    let held = [(); 2].map(|()| PoolBox::new(Tracked::new(&drops)).unwrap());
    take_all::<Pools>(1);
    let free = || (Pools::available(Category::A), heap_of::<Pools>().free);
    let mut waiter = Box::pin(Waiter::<u8, Pools>::new());
    let waker = Waker::from(Arc::new(Panics));
    for block in held {
        let _others = take_all::<Pools>(1);
        assert!(waiter.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
        let before = free();
        assert!(panics(|| drop(block)) && free() > before);
    }
    assert!(waiter.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_ready());
    assert_eq!((drops.into_inner(), Pools::check()), (2, Ok(())));
});

with_and_without_ecc!(
    a_waker_that_panics_in_anothers_poll,
    (a = 8x2, wait = true, lock = Interruptible),
    {
        let [one, other] = [8; 2].map(take::<Pools>);
        let (mut first, mut second) =
            (Task::asleep::<u8, Pools>(), Box::pin(Waiter::<u8, Pools>::new()));
        let waker = Waker::from(Arc::new(Panics));
        assert!(second.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
        // The first waiter is served before the last free has woken the second.
        one.free::<Pools>();
        let serve_the_first = move || panics(|| drop(first.poll()));
        assert_eq!(interrupted(1, || other.free::<Pools>(), serve_the_first).1, Some(true));
        drop(second);
        assert_eq!((Pools::available(Category::A), Pools::check()), (2, Ok(())));
    }
);

/// Leaks a queued waiter in a block of its own set, where `reset` must find it.
fn reset_forgets_a_pinned_waiter<S: PoolSet>(reset: unsafe fn()) {
    let mut inside = pool_runtime::PoolBox::<_, S>::pin(Waiter::<u8, S>::new()).unwrap();
    take_all::<S>(1);
    assert!(inside.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
    std::mem::forget(inside);
    let outside = Task::asleep::<u8, S>();
    // SAFETY: no block from before is used, and only the set's own queue points into it.
    unsafe { reset() };
    drop(outside.served());

    let mut blocks = Vec::new();
    for size in [64, 1] {
        while let Ok(block) = pool_runtime::PoolBox::<[u8], S>::from_fn(size, |_| 0x41) {
            blocks.push(block);
        }
    }
    let next = Task::asleep::<u8, S>();
    assert!(blocks.drain(..).all(|block| block.iter().all(|&byte| byte == 0x41)));
    next.served();
}

with_and_without_ecc!(reset_with_a_waiter_in_a_class, (a = 8x2, b = 64x1, wait = true), {
    reset_forgets_a_pinned_waiter::<Pools>(Pools::reset);
});

with_and_without_ecc!(reset_with_a_waiter_in_a_region, (a = 8x2, heap = 0, wait = true), {
    Pools::add_region(memory(1024)).unwrap();
    reset_forgets_a_pinned_waiter::<Pools>(Pools::reset);
});

with_and_without_ecc!(
    a_waiter_that_arrives_while_a_chunk_is_made_gets_a_block,
    (a = 64x4, heap = 320, max_chunks = 1, wait = true, lock = Interruptible),
    {
        let arrive = || {
            let mut task = Task::new::<[u8; 64], Pools>();
            task.poll().ok_or(task)
        };
        for locks in 1.. {
            // SAFETY: the last round's handles are dropped.
            unsafe { Pools::reset() };
            let _full = [[0u8; 64]; 4].map(|value| PoolBox::new(value).unwrap());
            let (grown, arrived) = interrupted(locks, || PoolBox::new([0u8; 64]), arrive);
            assert!(grown.is_ok(), "after {locks} locks");
            match arrived {
                Some(outcome) => drop(outcome.unwrap_or_else(Task::served)),
                None => return assert!(locks > 5),
            }
        }
    }
);

with_and_without_ecc!(
    a_waiter_may_leave_at_any_point_of_a_walk,
    (a = 8x3, wait = true, lock = Interruptible),
    {
        for leaver in 0..4 {
            for locks in 1.. {
                let mut held = take_all::<Pools>(8);
                let mut tasks: Vec<_> = (0..4).map(|_| Task::asleep::<u8, Pools>()).collect();
                let (last, leaver) = (held.remove(0), tasks.remove(leaver));
                free_all::<Pools>(held);
                let (_, left) = interrupted(locks, || last.free::<Pools>(), move || drop(leaver));
                let _served: Vec<_> = tasks.into_iter().rev().map(Task::served).collect();
                if left.is_none() {
                    break;
                }
            }
        }
    }
);

with_and_without_ecc!(
    a_block_may_come_back_at_any_point_of_a_poll,
    (a = 8x3, wait = true, lock = Interruptible),
    {
        for locks in 1.. {
            let [one, two, last] = [8; 3].map(take::<Pools>);
            let parked = [(); 2].map(|()| Task::asleep::<u8, Pools>());
            free_all::<Pools>([one, two]);
            let mut task = Task::new::<u8, Pools>();
            let (block, freed) = interrupted(locks, || task.poll(), || last.free::<Pools>());
            if freed.is_none() {
                return assert!(block.is_none() && locks > 4);
            }
            let _all = (block.unwrap_or_else(|| task.served()), parked.map(Task::served));
        }
    }
);
