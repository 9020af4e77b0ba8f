//! Planted bugs, which show that each sanitizer can fail.

use std::{
    sync::atomic::{AtomicU32, Ordering::Relaxed},
    thread,
};

use pool_runtime::{Lock, Pool, memory_pools};

struct NoLock;

// SAFETY: none. This is the bug.
unsafe impl Lock for NoLock {
    fn with<R>(f: impl FnOnce() -> R) -> R {
        f()
    }
}

#[memory_pools(only = 8x2, lock = super::NoLock)]
mod unlocked {}

#[test]
#[ignore = "a data race on purpose"]
fn a_lock_that_orders_nothing() {
    // The sanitizer can miss one race, so two threads take many turns.
    let turn = AtomicU32::new(0);
    let take_turns = |first| {
        for mine in (first..200).step_by(2) {
            while turn.load(Relaxed) != mine {
                thread::yield_now();
            }
            drop(unlocked::PoolBox::new(mine));
            turn.store(mine + 1, Relaxed);
        }
    };
    thread::scope(|scope| {
        scope.spawn(|| take_turns(1));
        take_turns(0);
    });
    assert_eq!(unlocked::Pools::status().classes[0].peak, 1);
}

#[test]
#[ignore = "reads out of bounds on purpose"]
fn a_read_past_a_pools_memory() {
    let (pool, memory): (Pool, _) = (Pool::new(), Box::leak(Box::new_uninit_slice(100)));
    pool.init(16, memory).unwrap();
    // SAFETY: none. This is the bug.
    unsafe { pool.alloc_raw().unwrap().add(100).read_volatile() };
}
