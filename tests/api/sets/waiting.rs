//! Waiting for a block.

use std::{
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    task::{Context, Poll, Wake, Waker},
};

use crate::support::*;

#[derive(Default)]
struct Wakes(AtomicUsize);

impl Wake for Wakes {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, Relaxed);
    }
}

struct Task<T> {
    future: Pin<Box<dyn Future<Output = T>>>,
    wakes: Arc<Wakes>,
}

impl<T> Task<T> {
    /// A task that is already waiting.
    fn waiting(future: impl Future<Output = T> + 'static) -> Self {
        let mut task = Self { future: Box::pin(future), wakes: Arc::default() };
        assert!(task.poll().is_none());
        task
    }

    fn poll(&mut self) -> Option<T> {
        match self.future.as_mut().poll(&mut Context::from_waker(&Waker::from(self.wakes.clone())))
        {
            Poll::Ready(value) => Some(value),
            Poll::Pending => None,
        }
    }

    fn wakes(&self) -> usize {
        self.wakes.0.load(Relaxed)
    }
}

with_and_without_ecc!(
    any_number_are_served_in_order_with_one_wake_each,
    (only = 8x1, wait = true),
    {
        let mut held = PoolBox::new(0usize).unwrap();
        let mut tasks: Vec<_> =
            (0..100usize).map(|n| Task::waiting(PoolBox::new_async(n))).collect();
        for turn in 0..100 {
            assert_eq!(tasks[turn].wakes(), 0);
            drop(held);
            assert!(
                tasks[turn + 1..]
                    .iter_mut()
                    .rev()
                    .all(|later| later.wakes() == 0 && later.poll().is_none())
            );
            held = tasks[turn].poll().unwrap();
            assert_eq!((*held, tasks[turn].wakes()), (turn, 1));
        }
        assert_eq!(Pools::status().classes[0].failed, 0, "waiting is no failure");
    }
);

with_and_without_ecc!(a_cancelled_waiter_passes_its_turn_on, (only = 8x1, wait = true), {
    let held = PoolBox::new(0u8).unwrap();
    let [woken, middle, mut next, last] =
        [1u8, 2, 3, 4].map(|n| Task::waiting(PoolBox::new_async(n)));
    drop((middle, last));
    drop(held);
    assert_eq!((woken.wakes(), next.wakes()), (1, 0));
    drop(woken);
    assert_eq!((next.wakes(), next.poll().as_deref()), (1, Some(&3)));
    assert_eq!(Arc::strong_count(&next.wakes), 1, "no waker is kept");
});

with_and_without_ecc!(two_frees_serve_two_waiters, (only = 8x2, wait = true), {
    let held = take_all::<Pools>(8);
    let [mut first, mut second] = [1u8, 2].map(|n| Task::waiting(PoolBox::new_async(n)));
    free_all::<Pools>(held);
    let _served = first.poll().unwrap();
    assert_eq!((second.wakes(), second.poll().as_deref()), (1, Some(&2)));
});

with_and_without_ecc!(
    an_overtaken_waiter_keeps_its_place_and_its_newest_waker,
    (only = 8x1, wait = true),
    {
        let held = PoolBox::new(0u8).unwrap();
        let mut task = Task::waiting(PoolBox::<u8>::new_uninit_async());
        drop(held);
        let overtaker = PoolBox::new(0u8).unwrap();
        let old_wakes = std::mem::take(&mut task.wakes);
        assert!(task.poll().is_none());
        drop(overtaker);
        assert_eq!((old_wakes.0.load(Relaxed), task.wakes()), (1, 1));
        assert!(task.poll().is_some());
    }
);

with_and_without_ecc!(classes_wait_apart, (small = 8x1, large = 64x1, wait = true), {
    let (small, _large) = (take::<Pools>(8), take::<Pools>(64));
    let for_large = Task::waiting(PoolBox::<[u8; 64]>::new_uninit_async());
    let mut for_small = Task::waiting(PoolBox::<u8>::new_uninit_async());
    small.free::<Pools>();
    assert!(for_large.wakes() == 0 && for_small.poll().is_some());
    assert!(size_of_val(&PoolBox::<[u8; 64]>::new_uninit_async()) < 64);
});

with_and_without_ecc!(
    any_place_that_can_serve_wakes,
    (small = 8x1, large = 64x1, spill = true, heap = 256, wait = true),
    {
        let mut held = take_all::<Pools>(8);
        let (on_heap, spilled) = (held.pop().unwrap(), held.remove(1));
        let releases: [Box<dyn FnOnce()>; 3] = [
            Box::new(|| spilled.free::<Pools>()),
            Box::new(|| on_heap.free::<Pools>()),
            Box::new(|| Pools::add_region(memory(512)).unwrap()),
        ];
        for release in releases {
            let mut task = Task::waiting(PoolBox::new_async(1u8));
            release();
            assert_eq!(task.wakes(), 1);
            PoolBox::leak(task.poll().unwrap());
        }
    }
);

with_set!(a_waker_may_use_the_set, (only = 8x1, wait = true), {
    struct Greedy;
    impl Wake for Greedy {
        fn wake(self: Arc<Self>) {
            PoolBox::leak(PoolBox::new(1u8).unwrap());
        }
    }
    impl Drop for Greedy {
        fn drop(&mut self) {
            assert_eq!(Pools::check(), Ok(()));
        }
    }
    let held = PoolBox::new(0u8).unwrap();
    let mut waiter = Box::pin(PoolBox::<u8>::new_uninit_async());
    for _ in 0..2 {
        assert!(
            waiter.as_mut().poll(&mut Context::from_waker(&Arc::new(Greedy).into())).is_pending()
        );
    }
    drop(held);
    assert_eq!(Pools::available(Category::Only), 0);
});

with_set!(a_forgotten_waiter_stalls_no_other_call, (only = 8x1, wait = true), {
    let held = PoolBox::new(0u8).unwrap();
    std::mem::forget(Task::waiting(PoolBox::new_async(1u8)));
    drop(held);
    assert!(PoolBox::new(2u8).is_ok());
});

with_set!(the_queue_survives_any_flip, (only = 8x1, wait = true), {
    use pool_runtime::fault_injection::{control, flip};
    for bit in 0..8 * control::<Pools>().len() {
        let held = PoolBox::new(0u8).unwrap();
        let mut task = Task::waiting(PoolBox::new_async(1u8));
        // SAFETY: one flip in the bookkeeping of a set with ECC.
        unsafe { flip::<Pools>(control::<Pools>().cast().as_ptr(), bit) };
        drop(held);
        assert!(task.wakes() == 1 && task.poll().is_some());
        assert_eq!(Pools::scrub(usize::MAX).uncorrectable, 0);
    }
});
