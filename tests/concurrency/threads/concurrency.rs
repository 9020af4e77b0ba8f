//! Threads. The sanitizers run these too.

use std::{
    sync::{
        Arc, Barrier,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    task::{Context, Poll, Wake, Waker},
    thread,
};

use crate::{scaled, support::*};

const THREADS: usize = 4;

fn on_each_thread(work: impl Fn(usize) + Sync) {
    let start = Barrier::new(THREADS);
    thread::scope(|scope| {
        for id in 0..THREADS {
            let (start, work) = (&start, &work);
            scope.spawn(move || {
                start.wait();
                work(id);
            });
        }
    });
}

/// Runs `work` while another thread keeps calling `background`.
fn beside_thread(background: impl Fn() + Sync, work: impl FnOnce()) {
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Relaxed) {
                background();
            }
        });
        let failed = panics(work);
        done.store(true, Relaxed);
        assert!(!failed);
    });
}

fn block_on<T>(future: impl Future<Output = T>) -> T {
    struct Unpark(thread::Thread);
    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }
    let (mut future, waker) =
        (std::pin::pin!(future), Waker::from(Arc::new(Unpark(thread::current()))));
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(value) => return value,
            Poll::Pending => thread::park(),
        }
    }
}

with_and_without_ecc!(threads_hammer_two_blocks, (pair = 32x2), {
    let refusals = std::sync::atomic::AtomicUsize::new(0);
    on_each_thread(|id| {
        for round in 0..scaled(30_000) {
            match PoolBox::new([id, round, id, round]) {
                Ok(held) => assert_eq!(*std::hint::black_box(&*held), [id, round, id, round]),
                Err(_) => _ = refusals.fetch_add(1, Relaxed),
            }
        }
    });
    let class = Pools::status().classes[0];
    assert_eq!((class.used, class.failed, Pools::check()), (0, refusals.into_inner(), Ok(())));
});

on_every_heap!(
    threads_share_chunks_regions_and_upkeep,
    (small = 16x2, medium = 64x2, heap = 4KiB, max_chunks = 4),
    {
        let upkeep = || {
            assert_eq!(Pools::scrub(200).uncorrectable, 0);
            Pools::trim();
            let heap = heap_of::<Pools>();
            assert_eq!(heap.used + heap.free, heap.total);
        };
        beside_thread(upkeep, || {
            on_each_thread(|id| {
                Pools::add_region(memory(1024)).unwrap();
                let (mut random, mut held) =
                    (fastrand::Rng::with_seed(id as u64), Vec::<Filled>::new());
                for seed in 0..scaled(4_000) as u32 {
                    let request =
                        layout(random.usize(1..400) >> random.u8(..5), 1 << random.u8(..6));
                    match (random.u8(..3), held.last_mut()) {
                        // SAFETY: the block is from this set.
                        (0, Some(block)) => _ = unsafe { block.resize::<Pools>(request) },
                        _ => held.extend(Filled::new::<Pools>(request, seed)),
                    }
                    if held.len() > 8 {
                        held.swap_remove(random.usize(..8)).free::<Pools>();
                    }
                }
                free_all::<Pools>(held);
            });
        });
        Pools::trim();
        assert_one_hole_a_region::<Pools>();
        assert_eq!(
            (heap_of::<Pools>().regions, Pools::check(), Pools::status().recent_faults()),
            (5, Ok(()), &[][..])
        );
    }
);

with_set!(the_scrubber_runs_behind_owners_backs, (tables = 300x8), {
    let shared = EccBox::new([9u8; 300]).unwrap();
    beside_thread(
        || _ = Pools::scrub(256),
        || {
            on_each_thread(|id| {
                for round in 0..scaled(1_500) {
                    let byte = (id + round) as u8;
                    let mut table = EccBox::new([byte; 300]).unwrap();
                    table.set(round % 300, !byte).unwrap();
                    assert_eq!(
                        (table.get(round % 300), shared.get(round % 300)),
                        (Ok(!byte), Ok(9))
                    );
                    let mut plain = table.unseal().unwrap();
                    plain.fill(1);
                    assert_eq!(plain.seal().unwrap().read(), Ok([1; 300]));
                }
            });
        },
    );
    assert_eq!((Pools::status().recent_faults(), Pools::available(Category::Tables)), (&[][..], 7));
});

with_and_without_ecc!(owners_of_an_arc_come_and_go, (only = 32x1), {
    for _ in 0..scaled(50) {
        let shared = PoolArc::new(String::from("shared")).unwrap();
        let owners = std::sync::Mutex::new(vec![shared; THREADS]);
        on_each_thread(|_| {
            let own = owners.lock().unwrap().pop().unwrap();
            (0..100).for_each(|_| assert_eq!(*own.clone(), "shared"));
        });
        assert_eq!(Pools::available(Category::Only), 1);
    }
});

with_and_without_ecc!(no_waiter_is_left_asleep, (pair = 8x2, wait = true), {
    on_each_thread(|id| {
        for round in 0..scaled(3_000) {
            if round % 3 == 0 {
                let cancelled = std::pin::pin!(PoolBox::new_async(id));
                let _ = cancelled.poll(&mut Context::from_waker(Waker::noop()));
            }
            assert_eq!(*block_on(PoolBox::new_async(id)), id);
        }
    });
    assert_eq!(Pools::available(Category::Pair), 2);
});

#[test]
fn the_default_lock_is_never_a_pools_own() {
    use pool_runtime::{DefaultLock, Lock, Pool};
    // Enough addresses to meet every one of the PC's locks.
    let pools: Vec<Pool> = (0..scaled(1_000)).map(|_| Pool::new()).collect();
    assert_eq!(DefaultLock::with(|| pools.iter().map(Pool::block_count).sum::<usize>()), 0);
}

with_set!(
    threads_under_debug,
    (small = 16x2, medium = 64x2, heap = 8KiB, max_chunks = 4, debug = true, wipe = true),
    {
        let upkeep = || {
            assert_eq!((Pools::scrub(500).memory_bugs, Pools::check()), (0, Ok(())));
            assert!(Pools::live().all(|block| block.size < 300));
            Pools::trim();
        };
        beside_thread(upkeep, || {
            on_each_thread(|id| {
                let mut random = fastrand::Rng::with_seed(id as u64);
                let mut request =
                    || layout(random.usize(1..300) >> random.u8(..4), 4 << random.u8(..4));
                for seed in 0..scaled(400) as u32 {
                    let _sealed = EccBox::new([seed as u8; 9]).map(|it| it.unseal().ok());
                    let Ok(mut block) =
                        Pools::with_caller(|| Filled::new::<Pools>(request(), seed))
                    else {
                        continue;
                    };
                    // SAFETY: the block is from this set.
                    let _ = unsafe { block.resize::<Pools>(request()) };
                    block.free::<Pools>();
                }
            });
        });
        assert_eq!((Pools::status().recent_faults(), Pools::live().count()), (&[][..], 0));
    }
);
