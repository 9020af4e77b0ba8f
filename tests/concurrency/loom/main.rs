//! Thread interleavings, explored by `loom`.
//!
//! The spin lock is checked down to its memory orderings. A set has no atomics of its own, so its
//! models vary the order of its locked sections; `loom` does not see the set's plain memory.

use std::{
    pin::Pin,
    task::{Context, Waker},
};

use loom::{
    cell::UnsafeCell,
    future::block_on,
    sync::{Arc, Mutex},
    thread,
};
use pool_runtime::{Lock, PoolBuf, Set, fault_injection::flip, memory_pools};
use pool_test_support::Declaration;

/// Runs every schedule with at most that many preemptions.
fn explore(preemptions: Option<usize>, model: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = preemptions;
    builder.check(model);
}

/// As `explore`, on a set that starts empty each time and must end so.
fn explore_set<D: Declaration>(_: Set<D>, preemptions: Option<usize>, model: fn()) {
    explore(preemptions, move || {
        // SAFETY: each test has its own set, and no handle outlives a schedule.
        unsafe { Set::<D>::reset() };
        model();
        let status = Set::<D>::status();
        assert!(status.classes.as_ref().iter().all(|class| class.used == 0), "a block leaked");
        assert_eq!((status.uncorrectable, status.bad_frees, Set::<D>::check()), (0, 0, Ok(())));
    });
}

struct LoomLock;

// SAFETY: one mutex is held around every closure of a model, and no two models share a set.
unsafe impl Lock for LoomLock {
    fn with<R>(f: impl FnOnce() -> R) -> R {
        loom::lazy_static! { static ref HELD: Mutex<()> = Mutex::new(()); }
        // After a failure `loom` can schedule nothing, and a second panic would hide the first.
        let _guard = (!std::thread::panicking()).then(|| HELD.lock().unwrap());
        f()
    }
}

/// A number whose every use `loom` checks for a race.
#[derive(Default)]
struct Watched(UnsafeCell<u32>);

impl Watched {
    fn get(&self) -> u32 {
        // SAFETY: `loom` runs one thread at a time, and panics before a racing access.
        self.0.with(|number| unsafe { *number })
    }

    fn increment(&self) {
        // SAFETY: as above.
        self.0.with_mut(|number| unsafe { *number += 1 });
    }
}

/// The runtime's spin lock, over the `Ordering` in scope.
macro_rules! spin_lock_model {
    () => {
        use loom::sync::atomic::AtomicBool;

        use super::*;

        #[path = "spin.rs"]
        mod spin;

        fn relax(_attempt: u32) {
            thread::yield_now();
        }

        /// Each of two threads counts twice under the lock.
        fn count() {
            let shared = Arc::new((AtomicBool::new(false), Watched::default()));
            let twice = |(held, count): &(AtomicBool, Watched)| {
                (0..2).for_each(|_| spin::with(held, || count.increment()));
            };
            let other = thread::spawn({
                let shared = shared.clone();
                move || twice(&shared)
            });
            twice(&shared);
            other.join().unwrap();
            assert_eq!(shared.1.get(), 4);
        }
    };
}

#[path = "../../../pool-runtime/src/platform/lock"]
mod spin_lock {
    use loom::sync::atomic::Ordering;

    spin_lock_model!();

    #[test]
    fn excludes_and_publishes() {
        explore(Some(4), count);
    }
}

#[path = "../../../pool-runtime/src/platform/lock"]
#[allow(clippy::duplicate_mod, reason = "the same file, over other orderings")]
mod relaxed_spin_lock {
    #[allow(non_snake_case, reason = "it stands in for the enum")]
    mod Ordering {
        pub(super) use std::sync::atomic::Ordering::{
            Relaxed, Relaxed as Acquire, Relaxed as Release,
        };
    }

    spin_lock_model!();

    #[test]
    #[should_panic = "Causality violation"]
    fn fails_the_model() {
        explore(Some(4), count);
    }
}

/// One model in a module `$name`, with a set of its own whose items are in scope.
macro_rules! model {
    ($name:ident, ($($declaration:tt)*), $preemptions:expr, $body:block) => {
        #[memory_pools($($declaration)*, lock = LoomLock)]
        mod $name {
            use super::*;

            #[test]
            fn holds() {
                explore_set(Pools::new(), $preemptions, || $body);
            }
        }
    };
}

/// A waiter that has joined the queue, and that nobody will poll again when it is woken.
fn queued<F: Future>(waiter: F) -> Pin<Box<F>> {
    let mut waiter = Box::pin(waiter);
    assert!(waiter.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
    waiter
}

// In these, a lost wake-up is a deadlock, which `loom` reports.
model!(a_free_wakes_the_waiter, (only = 4x1, wait = true), None, {
    let held = PoolBox::new(1u32).unwrap();
    let freer = thread::spawn(move || drop(held));
    assert_eq!(*block_on(PoolBox::new_async(2u32)), 2);
    freer.join().unwrap();
});

model!(two_waiters_share_one_block, (only = 4x1, wait = true), Some(3), {
    let held = PoolBox::new(0u32).unwrap();
    let waiters = [1u32, 2].map(|value| {
        thread::spawn(move || {
            let boxed = block_on(PoolBox::new_async(value));
            assert_eq!(Pools::available(Category::Only), 0);
            assert_eq!(*boxed, value, "the block had two owners");
        })
    });
    drop(held);
    waiters.into_iter().for_each(|waiter| waiter.join().unwrap());
});

model!(a_cancelled_waiter_passes_its_turn_on, (only = 4x1, wait = true), Some(3), {
    let held = PoolBox::new(0u32).unwrap();
    let first = queued(PoolBox::<u32>::new_uninit_async());
    let others = [thread::spawn(move || drop(held)), thread::spawn(move || drop(first))];
    assert_eq!(*block_on(PoolBox::new_async(2u32)), 2);
    others.into_iter().for_each(|other| other.join().unwrap());
});

model!(an_overtaken_waiter_is_woken_again, (only = 4x1, wait = true), Some(4), {
    let held = PoolBox::new(0u32).unwrap();
    let overtaker = thread::spawn(move || {
        drop(held);
        drop(PoolBox::new(1u32));
    });
    assert_eq!(*block_on(PoolBox::new_async(2u32)), 2);
    overtaker.join().unwrap();
});

model!(racing_requests_leave_the_reserve, (only = 8x3 { reserve = 2 }), None, {
    let senders = [(); 2].map(|()| thread::spawn(|| PoolBuf::<Pools>::with_capacity(8).ok()));
    let sent = senders.map(|sender| sender.join().unwrap());
    assert_eq!((sent.iter().flatten().count(), Pools::available(Category::Only)), (1, 2));
});

model!(
    a_request_by_name_always_finds_the_reserve,
    (only = 8x2 { reserve = 1 }, ecc = false),
    Some(4),
    {
        let senders = [(); 2].map(|()| thread::spawn(|| PoolBuf::<Pools>::with_capacity(8).ok()));
        (0..2).for_each(|_| drop(PoolBuf::<Pools>::new_in(Category::Only).unwrap()));
        senders.into_iter().for_each(|sender| drop(sender.join().unwrap()));
    }
);

#[memory_pools(only = 8x3, lock = LoomLock)]
mod a_check_apart_from_its_take {
    use super::*;

    #[test]
    #[should_panic = "the reserve was taken"]
    fn fails_the_reserve_model() {
        explore_set(Pools::new(), None, || {
            let take = || {
                (Pools::available(Category::Only) > 2)
                    .then(|| PoolBox::leak(PoolBox::new(0u8).unwrap()))
            };
            let senders = [(); 2].map(|()| thread::spawn(take));
            let sent = senders.map(|sender| sender.join().unwrap());
            assert_eq!(sent.iter().flatten().count(), 1, "the reserve was taken");
            // SAFETY: the leaked value is not used again.
            unsafe { Pools::reset() };
        });
    }
}

model!(a_waiter_by_name_passes_one_by_size, (only = 8x1, wait = true), Some(3), {
    let held = PoolBuf::<Pools>::new_in(Category::Only).unwrap();
    let _never_polled_again = queued(PoolBuf::<Pools>::with_capacity_async(8));
    let freer = thread::spawn(move || drop(held));
    block_on(PoolBuf::<Pools>::new_async_in(Category::Only)).unwrap();
    freer.join().unwrap();
});

model!(
    waiters_by_name_and_by_size_are_both_served,
    (only = 8x2 { reserve = 1 }, wait = true),
    Some(2),
    {
        let held = [(); 2].map(|()| PoolBuf::<Pools>::new_in(Category::Only).unwrap());
        let sender =
            thread::spawn(|| drop(block_on(PoolBuf::<Pools>::with_capacity_async(8)).unwrap()));
        let receiver =
            thread::spawn(|| drop(block_on(PoolBox::new_async_in(1u8, Category::Only)).unwrap()));
        let [first, second] = held;
        drop(first);
        // One free block is the reserve, which is enough for the receiver alone.
        receiver.join().unwrap();
        drop(second);
        sender.join().unwrap();
    }
);

model!(
    a_cancelled_waiter_by_name_passes_its_turn_on,
    (only = 8x1 { reserve = 1 }, wait = true),
    Some(2),
    {
        let wait = || PoolBuf::<Pools>::new_async_in(Category::Only);
        let held = block_on(wait()).unwrap();
        let first = queued(wait());
        let others = [thread::spawn(move || drop(held)), thread::spawn(move || drop(first))];
        block_on(wait()).unwrap();
        others.into_iter().for_each(|other| other.join().unwrap());
    }
);

model!(a_shared_buffer_is_freed_once_and_last, (only = 8x1), Some(3), {
    let mut frame = PoolBuf::<Pools>::new_in(Category::Only).unwrap();
    frame.extend_from_slice(b"ping").unwrap();
    let first = frame.share().unwrap();
    let read = |owner: pool_runtime::SharedBuf<Pools>| {
        let clone = owner.clone();
        drop(owner);
        // A free would have put a link over these bytes.
        assert_eq!((Pools::available(Category::Only), &*clone), (0, &b"ping"[..]));
    };
    let others = [first.clone(), first.clone()].map(|owner| thread::spawn(move || read(owner)));
    drop(first);
    others.into_iter().for_each(|other| other.join().unwrap());
});

/// Its drop is a write, so it races with any read that the lock did not order before it.
struct Payload(&'static Watched);

impl Drop for Payload {
    fn drop(&mut self) {
        self.0.increment();
    }
}

/// Three owners clone, read and let go.
fn share_and_drop<D: Declaration>() {
    // Leaked, so that a second drop is counted rather than fatal.
    let drops: &Watched = Box::leak(Box::default());
    let first = pool_runtime::PoolArc::<_, Set<D>>::new(Payload(drops)).unwrap();
    let others = [first.clone(), first.clone()]
        .map(|owner| thread::spawn(move || assert_eq!(owner.clone().0.get(), 0)));
    assert_eq!(first.0.get(), 0);
    drop(first);
    others.into_iter().for_each(|other| other.join().unwrap());
    assert_eq!(drops.get(), 1);
}

model!(an_arc_drops_its_value_once, (only = 16x1), None, {
    share_and_drop::<__Declared>();
});

model!(one_owner_of_an_arc_gets_the_value, (only = 8x1, ecc = false), None, {
    let first = PoolArc::new(7u32).unwrap();
    let others =
        [first.clone(), first.clone()].map(|owner| thread::spawn(|| PoolArc::into_inner(owner)));
    let mut values = Vec::from_iter(PoolArc::into_inner(first));
    values.extend(others.into_iter().filter_map(|other| other.join().unwrap()));
    assert_eq!(values, [7]);
});

model!(get_mut_comes_after_the_other_owners_reads, (only = 64x1), None, {
    let mut first = PoolArc::new(Watched::default()).unwrap();
    let second = first.clone();
    let reader = thread::spawn(move || assert_eq!(second.get(), 0));
    while PoolArc::get_mut(&mut first).map(|only| only.increment()).is_none() {
        thread::yield_now();
    }
    reader.join().unwrap();
    assert_eq!(first.get(), 1);
});

#[memory_pools(only = 16x1, lock = NoLock)]
mod a_lock_that_does_not_lock {
    use super::*;

    struct NoLock;

    // SAFETY: `loom` runs one thread at a time, and cannot switch inside the closure. It is only in
    // the model that nothing orders the closures.
    unsafe impl Lock for NoLock {
        fn with<R>(f: impl FnOnce() -> R) -> R {
            f()
        }
    }

    #[test]
    #[should_panic = "Causality violation"]
    fn fails_the_arc_model() {
        explore_set(Pools::new(), None, share_and_drop::<__Declared>);
    }
}

/// Two units, so that the scrubber can come between them.
type Table = [u32; 64];

model!(scrubbing_never_undoes_a_write, (only = 256x1), Some(3), {
    let mut table = EccBox::<Table>::new([1; 64]).unwrap();
    // SAFETY: it is one bit of a sealed value.
    unsafe { flip::<Pools>(table.as_ptr().cast(), 1500) };
    let scrubber = thread::spawn(|| Pools::scrub(usize::MAX));
    table.write([2; 64]);
    table.set(40, 3).unwrap();
    assert!(scrubber.join().unwrap().pass_complete);
    assert_eq!(table.read(), Ok(std::array::from_fn(|at| if at == 40 { 3 } else { 2 })));
});

model!(a_flip_is_corrected_once, (only = 256x1), Some(3), {
    let (table, before) = (EccBox::<Table>::new([1; 64]).unwrap(), Pools::status().corrected);
    // SAFETY: it is one bit of a sealed value.
    unsafe { flip::<Pools>(table.as_ptr().cast(), 1500) };
    let scrubber = thread::spawn(|| Pools::scrub(usize::MAX));
    assert_eq!(table.read(), Ok([1; 64]));
    scrubber.join().unwrap();
    assert_eq!(Pools::status().corrected, before + 1);
});

model!(scrubbing_leaves_a_reused_block_alone, (only = 256x1), Some(3), {
    let table = EccBox::<Table>::new([0; 64]).unwrap();
    let scrubber = thread::spawn(|| Pools::scrub(usize::MAX));
    drop(table);
    // One bit off in each unit: stale check bits would "correct" it.
    let next: Table = std::array::from_fn(|at| u32::from(at % 32 == 9));
    let plain = PoolBox::new(next).unwrap();
    assert_eq!(scrubber.join().unwrap().corrected, 0);
    assert_eq!(*plain, next);
});
