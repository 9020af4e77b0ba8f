//! Bad frees, long overruns and broken locks.

use pool_runtime::{FaultKind, FreeError, Lock, Set};
use pool_test_support::Declaration;

use crate::{doubles::*, load::*, support::*};

fn bad_frees<D: Declaration>() {
    for seed in 0..60 {
        let mut load = Load::<D>::new(seed);
        (0..30).for_each(|_| load.step());
        let Some(Known { filled, .. }) = load.pick() else { continue };
        let start = filled.start();
        // SAFETY: none of these pointers starts a live block.
        unsafe {
            for offset in [-12, -4, 1, 4].into_iter().filter(|&it| it < filled.size() as isize) {
                assert!(Set::<D>::free_raw(beside(start, offset)).is_err(), "seed {seed}");
            }
            filled.free::<Set<D>>();
            assert_eq!(Set::<D>::free_raw(start), Err(FreeError::AlreadyFree), "seed {seed}");
            assert!(Set::<D>::realloc_raw(start, layout(8, 4)).is_err());
            assert_eq!(
                Set::<D>::free_raw(std::ptr::NonNull::from(&seed).cast()),
                Err(FreeError::Foreign)
            );
        }
        assert_eq!((Set::<D>::check(), listed::<D>()), (Ok(()), load.blocks()));
        load.free_all();
    }
    assert_eq!(Set::<D>::status().memory_bugs, 0);
}

/// It runs on into the next block's header, or a hole's. The set goes on, and no caller is made up.
fn long_overruns<D: Declaration>() {
    for seed in 0..150 {
        let mut load = Load::<D>::new(seed);
        (0..40).for_each(|_| load.step());
        load.held.sort_by_key(|block| block.filled.address());
        let Some(pair) = load.held.windows(2).nth(load.random.usize(..4)) else { continue };
        let (culprit, next) = (&pair[0].filled, pair[1].filled.address());
        let Some(gap @ ..100) = next.checked_sub(culprit.address() + culprit.size()) else {
            continue;
        };
        (0..gap).for_each(|at| scribble(culprit.start(), culprit.size() + at, load.random.u8(1..)));
        let first = Set::<D>::check().unwrap_err();
        let expected = (FaultKind::Overrun, culprit.address());
        assert!(
            (first.kind(), first.address()) == expected
                || first.kind() == FaultKind::DamagedBookkeeping
        );
        assert!((0..20).any(|_| Set::<D>::check().is_ok()), "seed {seed}");
        let mut callers = Set::<D>::live().filter_map(|block| block.caller);
        assert!(callers.all(|caller| caller.file().starts_with("tests/")));
        for Known { filled, .. } in load.held.drain(..) {
            filled.verify();
            // SAFETY: the block is given up. One whose heap header is gone is refused.
            let _ = unsafe { Set::<D>::free_raw(filled.start()) };
        }
        free_all::<Set<D>>(take_all::<Set<D>>(20));
    }
    assert!(Set::<D>::status().memory_bugs > 20);
}

on_every_debug_set!(a_bad_free_is_refused, bad_frees);
on_every_debug_set!(a_long_overrun, long_overruns);

with_and_without_ecc!(
    a_block_whose_header_was_hit_is_still_freed,
    (a = 16x2, debug = true, on_event = record),
    {
        let (first, mut second) = (take::<Pools>(16), take::<Pools>(9));
        (16..32).for_each(|at| scribble(first.start(), at, 0x5A));
        // SAFETY: the block is from this set.
        let found = faults_of(|| unsafe { second.resize::<Pools>(layout(12, 4)) }.unwrap());
        assert_eq!(
            Vec::from_iter(found.iter().map(|it| (it.kind(), it.address()))),
            [(FaultKind::Overrun, first.address())]
        );
        free_all::<Pools>([first, second]);
        let status = Pools::status();
        assert_eq!((status.classes[0].used, status.memory_bugs, status.uncorrectable), (0, 1, 0));
    }
);

/// Keeps no one out, as a lock for the wrong priority or for one core does.
struct Open;

// SAFETY: it is not sound, which is the bug under test.
unsafe impl Lock for Open {
    fn with<R>(f: impl FnOnce() -> R) -> R {
        f()
    }
}

with_set!(a_broken_lock_shows, (a = 8x4, debug = true, lock = Open), {
    use pool_runtime::__private::Declaration;
    drop(PoolBox::new(0u8));
    assert_eq!(Pools::status().memory_bugs, 0);
    // An interrupt that allocates while the set's lock is held.
    <__Declared as Declaration>::Lock::with(|| drop(PoolBox::new(0u8)));
    let status = Pools::status();
    assert_eq!((status.memory_bugs, status.bad_frees), (1, 0));
    assert_eq!(status.recent_faults()[0].kind(), FaultKind::BrokenLock);
});

fn refuse_chunks(event: pool_runtime::Event) {
    assert!(!matches!(event, pool_runtime::Event::ChunkTaken { .. }), "as this test wants");
}

with_set!(
    a_hook_that_panics_leaks_no_block,
    (a = 24x1, heap = 1KiB, max_chunks = 1, debug = true, on_event = refuse_chunks),
    {
        let _declared = PoolBox::new(0u8).unwrap();
        assert!(panics(|| drop(PoolBox::new(0u8))));
        assert_eq!((Pools::live().count(), Pools::trim()), (1, 1));
    }
);
