//! What a hook hears of faults, and what is left if it panics on one.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pool_runtime::{
    Event, Fault, FaultKind, Pool, PoolSet,
    fault_injection::{control, flip, storage},
};

use crate::{doubles::*, support::*};

fn faults_of<R>(call: impl FnOnce() -> R) -> Vec<Fault> {
    let faults = events_of(call).into_iter().filter_map(|event| match event {
        Event::Fault(fault) => Some(fault),
        _ => None,
    });
    faults.collect()
}

/// Frees every other one of 24 blocks, and flips a bit in the first word of ten of those.
fn ten_flipped_links<S: PoolSet>(size: usize) -> Vec<usize> {
    let blocks: Vec<_> = (0..24).map(|_| take::<S>(size)).collect();
    let freed: Vec<_> = blocks.into_iter().step_by(2).collect();
    let starts: Vec<_> = freed.iter().map(Filled::start).collect();
    free_all::<S>(freed);
    // SAFETY: one flip in each of some words of bookkeeping, with ECC.
    starts[1..11].iter().for_each(|start| unsafe { flip::<S>(start.as_ptr(), 3) });
    starts[1..11].iter().map(|start| start.addr().get()).collect()
}

#[track_caller]
fn assert_each_is_heard(flipped: Vec<usize>, call: impl FnOnce()) {
    let faults = faults_of(call);
    assert!(faults.iter().all(|fault| fault.kind() == FaultKind::CorrectedBookkeeping));
    let mut named: Vec<_> = faults.iter().map(Fault::address).collect();
    named.sort();
    assert_eq!(named, flipped);
}

macro_rules! the_hook_hears_each_link {
    ($name:ident, $declaration:tt, $before:expr) => {
        with_set!($name, $declaration, {
            let calls: [fn(); 2] =
                [|| assert_eq!(Pools::check(), Ok(())), || _ = Pools::scrub(usize::MAX)];
            for call in calls {
                // SAFETY: no block from before is used.
                unsafe { Pools::reset() };
                (0..$before).for_each(|_| _ = take::<Pools>(40));
                assert_each_is_heard(ten_flipped_links::<Pools>(40), call);
            }
        });
    };
}

the_hook_hears_each_link!(of_a_class, (a = 40x24, on_event = record), 0);
the_hook_hears_each_link!(
    of_a_chunk,
    (a = 40x24, heap = 2KiB, max_chunks = 1, on_event = record),
    24
);
the_hook_hears_each_link!(of_tlsf, (heap = 4KiB, on_event = record), 0);
the_hook_hears_each_link!(of_best_fit, (heap = 4KiB, fit = best, on_event = record), 0);
the_hook_hears_each_link!(of_first_fit, (heap = 4KiB, fit = first, on_event = record), 0);

with_set!(
    an_overwritten_free_block_is_named,
    (a = 16x4, heap = 1KiB, max_chunks = 1, on_event = record),
    {
        // In the declared blocks, then in a chunk.
        for word in [0xDEAD_BEEF, 0x4141_4141u32] {
            let blocks = [16; 4].map(take::<Pools>);
            let last = blocks[3].start();
            free_all::<Pools>(blocks);
            // SAFETY: with ECC, the set bears any write to a free block.
            unsafe { last.cast().write(word) };
            let faults = faults_of(|| [16; 4].map(take::<Pools>));
            let named: Vec<_> = faults.iter().map(|it| (it.kind(), it.address())).collect();
            assert_eq!(named, [(FaultKind::DamagedBookkeeping, last.addr().get())]);
        }
    }
);

#[test]
fn a_pool_names_an_overwritten_free_block() {
    let pool: Pool = Pool::new();
    pool.init(16, memory(256)).unwrap();
    let blocks = [(); 3].map(|()| pool.alloc_raw().unwrap());
    // SAFETY: each is freed once. With ECC, the pool bears any write to a free block.
    unsafe {
        blocks.into_iter().for_each(|block| pool.free_raw(block).unwrap());
        blocks[2].cast().write(0xDEAD_BEEFu32);
    }
    assert!(pool.alloc_raw().is_ok());
    let named: Vec<_> = pool.status().recent_faults().iter().map(Fault::address).collect();
    assert_eq!(named, [blocks[2].addr().get()]);
}

fn panic_on_fault(event: Event) {
    assert!(!matches!(event, Event::Fault(_)), "the hook panics, as this test wants");
}

with_set!(a_hook_that_panics_on_a_fault_leaks_nothing, (a = 32x2, on_event = panic_on_fault), {
    let drops = AtomicUsize::new(0);
    let shared = || {
        let shared = PoolArc::new(Tracked::new(&drops)).unwrap();
        let start = storage::<Pools>().cast::<u8>().as_ptr().with_addr((&raw const *shared).addr());
        // SAFETY: one flip in the count, which follows the value.
        unsafe { flip::<Pools>(start, 8 * size_of::<Tracked<'_>>() + 2) };
        shared
    };
    let calls: [&dyn Fn(); 4] = [
        &|| drop(shared()),
        &|| drop(shared().clone()),
        &|| drop(PoolArc::into_inner(shared())),
        &|| {
            let blocks = [32; 2].map(take::<Pools>);
            let last = blocks[1].start();
            free_all::<Pools>(blocks);
            // SAFETY: one flip in a link.
            unsafe { flip::<Pools>(last.as_ptr(), 1) };
            drop(PoolBox::new(Tracked::new(&drops)));
        },
    ];
    for (done, call) in (1..).zip(calls) {
        assert!(panics(call));
        assert_eq!((drops.load(Relaxed), Pools::available(Category::A)), (done, 2));
    }
});

// A map this long is searched by a guess from unchecked words.
with_set!(a_long_map_of_chunks_survives_any_flip, (a = 16x1, heap = 2KiB, max_chunks = 17), {
    for bit in (0..8 * control::<Pools>().len()).step_by(5) {
        let mut blocks: Vec<_> = (0..18).map(|_| take::<Pools>(16)).collect();
        // SAFETY: one flip in the bookkeeping of a set with ECC.
        unsafe { flip::<Pools>(control::<Pools>().cast().as_ptr(), bit) };
        blocks.swap_remove(1 + bit % 17).free::<Pools>();
        assert_eq!(Pools::trim(), 1, "after bit {bit}");
        blocks.push(take::<Pools>(16));
        assert!(blocks.iter().all(|block| category_of(block.start().as_ptr()).is_some()));
        free_all::<Pools>(blocks);
        assert_eq!((Pools::trim(), Pools::scrub(usize::MAX).uncorrectable), (17, 0));
    }
    let status = Pools::status();
    assert!(status.corrected > 500 && status.uncorrectable == 0 && status.bad_frees == 0);
});
