//! Planted bugs, which show that each sanitizer can fail.

use std::{
    sync::atomic::{AtomicBool, Ordering::Relaxed},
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
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| done.store(unlocked::PoolBox::new(1u8).is_ok(), Relaxed));
        while !done.load(Relaxed) {
            thread::yield_now();
        }
        assert!(unlocked::PoolBox::new(2u8).is_ok());
    });
}

#[test]
#[ignore = "reads out of bounds on purpose"]
fn a_read_past_a_pools_memory() {
    let (pool, memory): (Pool, _) = (Pool::new(), Box::leak(Box::new_uninit_slice(100)));
    pool.init(16, memory).unwrap();
    // SAFETY: none. This is the bug.
    unsafe { pool.alloc_raw().unwrap().add(100).read_volatile() };
}
