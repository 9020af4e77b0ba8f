//! Each kind of bug at random sizes and offsets, in a set that is in a random state.

use pool_runtime::{Fault, FaultKind, Set};
use pool_test_support::Declaration;

use crate::{doubles::*, load::*, support::*};

const ROUNDS: u64 = 240;

fn busy<D: Declaration>(seed: u64) -> (Load<D>, Known) {
    let mut load = Load::<D>::new(seed);
    (0..40).for_each(|_| load.step());
    loop {
        match load.pick() {
            Some(victim) if victim.filled.size() > 0 => return (load, victim),
            other => load.held.extend(other),
        }
        load.step();
    }
}

fn by_check<D: Declaration>() -> Vec<Fault> {
    let mut returned = None;
    let told = faults_of(|| returned = Set::<D>::check().err());
    assert_eq!(returned.as_slice(), told);
    told
}

fn by_scrub<D: Declaration>(budget: usize) -> Vec<Fault> {
    let mut counted = 0;
    let told = faults_of(|| {
        loop {
            let report = Set::<D>::scrub(budget);
            assert_eq!((report.corrected, report.uncorrectable), (0, 0));
            counted += report.memory_bugs;
            if report.pass_complete {
                break;
            }
        }
    });
    assert_eq!(counted, told.len());
    told
}

/// It was found once, was counted apart, and has left the set whole.
#[track_caller]
fn assert_counted_once<D: Declaration>(mut load: Load<D>, fault: Fault, bugs_before: usize) {
    assert_eq!(Set::<D>::status().recent_faults().last(), Some(&fault));
    assert_eq!(faults_of(|| load.free_all()), []);
    assert_eq!(Set::<D>::check(), Ok(()));
    let status = Set::<D>::status();
    assert_eq!((status.corrected, status.uncorrectable, status.bad_frees), (0, 0, 0));
    assert_eq!((status.memory_bugs, listed::<D>().len()), (bugs_before + 1, 0));
}

fn summary(faults: &[Fault]) -> Vec<(FaultKind, usize, Option<u32>)> {
    faults.iter().map(|it| (it.kind(), it.address(), it.caller().map(|it| it.line()))).collect()
}

fn overruns<D: Declaration>() {
    for seed in 0..ROUNDS {
        let ((mut load, mut victim), before) = (busy::<D>(seed), Set::<D>::status().memory_bugs);
        let expected = (FaultKind::Overrun, victim.filled.address(), Some(victim.line));
        let offset = victim.filled.size() + load.random.usize(..4);
        scribble(victim.filled.start(), offset, load.random.u8(1..));
        let request = load.layout();
        let mut found = match seed % 4 {
            0 => by_check::<D>(),
            1 => by_scrub::<D>(load.random.usize(1..500)),
            // SAFETY: the block is from this set.
            2 => faults_of(|| unsafe { victim.filled.resize::<Set<D>>(request) }),
            _ => Vec::new(),
        };
        assert_eq!(found.is_empty(), seed % 4 == 3, "seed {seed}");
        found.extend(faults_of(|| victim.filled.free::<Set<D>>()));
        assert_eq!(summary(&found), [expected], "seed {seed}");
        assert_counted_once(load, found[0], before);
    }
}

fn underruns<D: Declaration>() {
    for seed in 0..ROUNDS {
        let ((mut load, victim), before) = (busy::<D>(seed), Set::<D>::status().memory_bugs);
        let expected = (FaultKind::Underrun, victim.filled.address(), Some(victim.line));
        let guard = beside(victim.filled.start(), -4);
        scribble(guard, load.random.usize(..4), load.random.u8(1..));
        let mut found = match seed % 3 {
            0 => by_check::<D>(),
            1 => by_scrub::<D>(load.random.usize(1..500)),
            _ => Vec::new(),
        };
        found.extend(faults_of(|| victim.filled.free::<Set<D>>()));
        assert_eq!(summary(&found), [expected], "seed {seed}");
        assert_counted_once(load, found[0], before);
    }
}

fn writes_after_free<D: Declaration>() {
    for seed in 0..ROUNDS {
        let ((mut load, victim), before) = (busy::<D>(seed), Set::<D>::status().memory_bugs);
        let (start, size, line) = (victim.filled.start(), victim.filled.size(), victim.line);
        victim.filled.free::<Set<D>>();
        if seed % 2 == 0 {
            // Its neighbours join it.
            load.free_all();
        }
        // A single bit must not pass for a flip that ECC corrects.
        let change =
            if load.random.bool() { 1 << load.random.u8(..8) } else { load.random.u8(1..) };
        scribble(start, load.random.usize(..size), change);
        let found =
            if seed % 3 == 0 { by_check::<D>() } else { by_scrub::<D>(load.random.usize(1..500)) };
        let expected = (FaultKind::WriteAfterFree, start.addr().get(), Some(line));
        assert_eq!(summary(&found), [expected], "seed {seed}");
        assert_counted_once(load, found[0], before);
    }
}

/// The heap cuts the freed block wherever the requests fall, which may be at the changed byte.
fn writes_found_on_reuse<D: Declaration>() {
    for seed in 0..ROUNDS {
        let ((mut load, victim), before) = (busy::<D>(seed), Set::<D>::status().memory_bugs);
        let (start, size, line) = (victim.filled.start(), victim.filled.size(), victim.line);
        victim.filled.free::<Set<D>>();
        scribble(start, load.random.usize(..size), load.random.u8(1..));
        let found = faults_of(|| {
            let some = (0..8).filter_map(|_| Filled::new::<Set<D>>(load.layout(), 0).ok());
            let mut taken: Vec<_> = some.collect();
            [300, 100, 64, 24, 12, 8]
                .iter()
                .for_each(|&size| taken.extend(take_all::<Set<D>>(size)));
            // A sliver that is too small for any block stays unused.
            let is_reused = taken.iter().any(|block| block.address() == start.addr().get());
            assert!(Set::<D>::check().is_ok() || !is_reused || Set::<D>::status().heap.is_some());
            free_all::<Set<D>>(taken);
        });
        let [(kind, address, caller)] = summary(&found)[..] else {
            panic!("seed {seed}: {found:?}")
        };
        assert_eq!((kind, caller), (FaultKind::WriteAfterFree, Some(line)), "seed {seed}");
        assert!((start.addr().get()..start.addr().get() + size).contains(&address), "seed {seed}");
        assert_counted_once(load, found[0], before);
    }
}

fn leaks<D: Declaration>() {
    for seed in 0..ROUNDS / 8 {
        let (mut old, _kept) = busy::<D>(seed);
        let (mark, mut new) = (Set::<D>::mark(), Load::<D>::beside_others(seed + 1));
        (0..30).for_each(|_| new.step());
        // An old block that is resized is no leak.
        if let Some(block) = old.held.first_mut() {
            // SAFETY: the block is from this set.
            let _ = unsafe { block.filled.resize::<Set<D>>(new.layout()) };
        }
        let leaked = Set::<D>::live_since(mark).map(|block| (block.address, block.size));
        assert_eq!(leaked.collect::<std::collections::BTreeSet<_>>(), new.blocks());
        new.free_all();
        assert_eq!(Set::<D>::live_since(mark).count(), 0);
    }
}

on_every_debug_set!(overrun, overruns);
on_every_debug_set!(underrun, underruns);
on_every_debug_set!(write_after_free, writes_after_free);
on_every_debug_set!(write_found_on_reuse, writes_found_on_reuse);
on_every_debug_set!(leak, leaks);

with_and_without_ecc!(
    the_next_owner_finds_it,
    (a = 24x1, heap = 1KiB, debug = true { frames = 0 }, on_event = record),
    {
        for size in [24, 200] {
            for offset in 0..size {
                let block = take::<Pools>(size);
                let start = block.start();
                block.free::<Pools>();
                scribble(start, offset, 1);
                let found = faults_of(|| free_all::<Pools>(take_all::<Pools>(size)));
                assert_eq!(found.len(), 1);
                assert_eq!(
                    (found[0].kind(), found[0].address()),
                    (FaultKind::WriteAfterFree, start.addr().get())
                );
            }
        }
    }
);

with_set!(a_cut_misses_no_byte, (heap = 2KiB, debug = true, on_event = record), {
    for (offset, align) in (0..400).flat_map(|offset| [(offset, 4), (offset, 64)]) {
        let block = take::<Pools>(400);
        let start = block.start();
        block.free::<Pools>();
        scribble(start, offset, 0x10);
        let found = faults_of(|| {
            let mut small = Filled::new::<Pools>(layout(20, align), 0).unwrap();
            // SAFETY: the block is from this set.
            unsafe { small.resize::<Pools>(layout(90, align)) }.unwrap();
            let _ = Pools::check();
            small.free::<Pools>();
        });
        assert_eq!(
            Vec::from_iter(found.iter().map(Fault::kind)),
            [FaultKind::WriteAfterFree],
            "{offset}"
        );
    }
});

with_set!(a_tail_that_was_given_up_is_watched, (heap = 2KiB, debug = true), {
    let mut block = take::<Pools>(400);
    // SAFETY: the block is from this set.
    unsafe { block.resize::<Pools>(layout(40, 4)) }.unwrap();
    scribble(block.start(), 300, 1);
    let fault = Pools::check().unwrap_err();
    assert_eq!((fault.kind(), fault.caller().is_some()), (FaultKind::WriteAfterFree, true));
});

with_set!(
    a_chunk_is_checked_before_it_goes_back,
    (a = 16x1, heap = 1KiB, max_chunks = 1, debug = true, on_event = record),
    {
        let (_declared, in_chunk) = (take::<Pools>(16), take::<Pools>(16));
        let start = in_chunk.start();
        in_chunk.free::<Pools>();
        scribble(start, 3, 1);
        let found = faults_of(|| assert_eq!(Pools::trim(), 1));
        assert_eq!(summary(&found)[0].1, start.addr().get());
    }
);

with_set!(through_every_handle, (a = 16x2, b = 200x2, debug = true, on_event = record), {
    fn found(start: *const u8, size: usize, handle: impl Sized) {
        scribble(std::ptr::NonNull::new(start.cast_mut()).unwrap(), size, 0x40);
        let faults = faults_of(|| drop(handle));
        assert_eq!(faults.len(), 1, "{faults:?}");
        assert_eq!((faults[0].kind(), faults[0].address()), (FaultKind::Overrun, start.addr()));
    }
    let boxed = PoolBox::new([1u8; 5]).unwrap();
    found(boxed.as_ptr(), 5, boxed);
    let shared = PoolArc::new([1u8; 4]).unwrap();
    found(shared.as_ptr(), 8, shared);
    for len in [1, 10, 16, 127, 128, 130, 200] {
        let mut sealed = EccBox::<[u8]>::from_slice(&vec![7; len]).unwrap();
        sealed.write_slice(&vec![9; len]).unwrap();
        assert_eq!((sealed.get(len - 1), Pools::check()), (Ok(9), Ok(())));
        found(sealed.as_ptr().cast(), len, sealed);

        let mut plain = EccBox::<[u8]>::from_slice(&vec![7; len]).unwrap().unseal().unwrap();
        assert_eq!(Pools::check(), Ok(()));
        plain.truncate(len.div_ceil(2));
        let plain = plain.seal().unwrap().unseal().unwrap();
        found(plain.as_ptr(), len + 3, plain);
    }
    assert_eq!((Pools::status().corrected, Pools::live().count()), (0, 0));
});

with_set!(through_c, (a = 16x2, heap = 1KiB, debug = true, on_event = record), {
    type C = pool_runtime::__private::CApi<__Declared>;
    for size in [5, 100] {
        let (block, line) = (Pools::with_caller(|| C::malloc(size)), line!());
        scribble(std::ptr::NonNull::new(block.cast()).unwrap(), size, 1);
        // SAFETY: the block is live until it is freed.
        let found = faults_of(|| unsafe {
            assert_eq!(C::malloc_usable_size(block), size);
            C::free(block);
        });
        assert_eq!(summary(&found), [(FaultKind::Overrun, block.addr(), Some(line))]);
    }
});

with_set!(growing_downwards_misses_no_byte, (heap = 768, debug = true, on_event = record), {
    for (offset, align) in (0..200).flat_map(|offset| [(offset, 4), (offset, 32)]) {
        let [freed, mut block, last] =
            [200, 40, 8].map(|size| Filled::new::<Pools>(layout(size, align), 0).unwrap());
        let (start, old) = (freed.start(), block.address());
        let rest = take_all::<Pools>(1);
        freed.free::<Pools>();
        scribble(start, offset, 1);
        // SAFETY: the block is from this set.
        let found =
            faults_of(|| (unsafe { block.resize::<Pools>(layout(140, align)) }, Pools::check()));
        assert!(block.address() < old);
        assert_eq!(
            Vec::from_iter(found.iter().map(Fault::kind)),
            [FaultKind::WriteAfterFree],
            "{offset}"
        );
        drop((block, last, rest));
        // SAFETY: no block is used again.
        unsafe { Pools::reset() };
    }
});
