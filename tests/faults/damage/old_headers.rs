//! Blocks that hold the headers of earlier blocks: from the same run, or from before a reset or a
//! warm start. No block here is filled, so that those stay as they were.

use std::{collections::BTreeMap, ptr::NonNull};

use fastrand::Rng;
use pool_runtime::{PoolSet, Set, fault_injection};
use pool_test_support::Declaration;

use crate::{damage::flip, support::*};

fn take_unwritten<S: PoolSet>(size: usize) -> NonNull<u8> {
    S::alloc_raw(layout(size, 4)).unwrap()
}

fn free<S: PoolSet>(block: NonNull<u8>) {
    // SAFETY: every test passes a live block, and forgets it.
    unsafe { S::free_raw(block) }.unwrap();
}

fn header_of(block: NonNull<u8>) -> *mut u8 {
    block.as_ptr().wrapping_sub(4)
}

/// Start-up clears the control and leaves the arena.
fn start_warm<S: PoolSet>() {
    let control = fault_injection::control::<S>();
    // SAFETY: zeros are the state at start-up, and no block of the last run is used again.
    unsafe { control.cast::<u8>().write_bytes(0, control.len()) };
}

/// Allocates and frees at random, and returns the live blocks with their sizes. `before_free` sees each
/// block that it frees.
fn churn<S: PoolSet>(
    random: &mut Rng,
    (calls, largest): (usize, usize),
    mut before_free: impl FnMut(NonNull<u8>),
) -> Vec<(NonNull<u8>, usize)> {
    let mut held = [None; 48];
    for _ in 0..calls {
        let size = 1 + (random.usize(..largest) >> random.u8(..4));
        let slot = &mut held[random.usize(..48)];
        match slot.take() {
            None => *slot = S::alloc_raw(layout(size, 4)).ok().map(|block| (block, size)),
            Some((block, _)) => {
                before_free(block);
                free::<S>(block);
            }
        }
    }
    held.into_iter().flatten().collect()
}

/// Flips a bit of each block's header before its free. Every flip must be repaired, and counted.
fn every_header_is_repaired<S: PoolSet>(seed: u64, load: (usize, usize)) {
    let (mut bits, mut flips, before) = (Rng::with_seed(seed), 0, S::status().corrected);
    let mut strike = |block| {
        flip::<S>(header_of(block), &[bits.usize(..32)]);
        flips += 1;
    };
    for (block, _) in churn::<S>(&mut Rng::with_seed(seed), load, &mut strike) {
        strike(block);
        free::<S>(block);
    }
    let status = S::status();
    assert_eq!((status.corrected - before, status.uncorrectable), (flips, 0), "seed {seed}");
    assert_one_hole_a_region::<S>();
}

under_each_fit!(with_set, a_flip_after_a_reset_is_repaired, (heap = 16KiB), {
    for bit in 0..32 {
        free::<Pools>([44, 12, 28, 12, 28, 12].map(take_unwritten::<Pools>)[4]);
        take_unwritten::<Pools>(44);
        // SAFETY: those blocks are not used again.
        unsafe { Pools::reset() };
        let [first, last] = [140, 108].map(take_unwritten::<Pools>);
        flip::<Pools>(header_of(last), &[bit]);
        [last, first].into_iter().for_each(free::<Pools>);
        assert_one_hole_a_region::<Pools>();
    }
    assert_eq!((Pools::status().uncorrectable, Pools::status().bad_frees), (0, 0));
});

under_each_fit!(with_set, a_flip_after_a_warm_start_is_repaired, (heap = 16KiB), {
    for seed in 0..60 {
        churn::<Pools>(&mut Rng::with_seed(!seed), (300, 100), drop);
        start_warm::<Pools>();
        every_header_is_repaired::<Pools>(seed, (200, 1_000));
    }
});

under_each_fit!(with_set, every_flip_of_a_long_run_is_repaired, (heap = 16KiB), {
    every_header_is_repaired::<Pools>(1, (60_000, 600));
});

under_each_fit!(with_set, so_it_is_in_a_large_region, (heap = 16MiB), {
    every_header_is_repaired::<Pools>(2, (8_000, 8_000));
});

/// Fills the heap, and checks that no new block touches one of `live`.
fn assert_no_second_owner<S: PoolSet>(live: &[(NonNull<u8>, usize)], case: &str) {
    let live = BTreeMap::from_iter(live.iter().map(|&(block, size)| (block.addr().get(), size)));
    while let Ok(block) = S::alloc_raw(layout(12, 4)) {
        let nearest = live.range(..block.addr().get() + 12).next_back();
        assert!(nearest.is_none_or(|(start, size)| start + size <= block.addr().get()), "{case}");
    }
}

under_each_fit!(with_set, a_rebuild_takes_no_old_hole_for_free, (heap = 8KiB), {
    for seed in 0..600 {
        let mut random = Rng::with_seed(seed);
        start_warm::<Pools>();
        churn::<Pools>(&mut random, (300, 100), drop);
        start_warm::<Pools>();
        let live = churn::<Pools>(&mut random, (60, 1_000), drop);
        // The header of a live block, or whichever follows it, which may be a hole's.
        let (block, size) = live[random.usize(..live.len())];
        let skipped = if random.bool() { 0 } else { (size + 4).next_multiple_of(16) };
        flip::<Pools>(header_of(block).wrapping_add(skipped), &[4, 8]);
        assert!(Pools::check().is_err());
        assert_no_second_owner::<Pools>(&live, &format!("seed {seed}"));
    }
});

under_each_fit!(with_set, no_three_dead_words_make_a_region_seem_empty, (heap = 256), {
    let control = fault_injection::control::<Pools>().cast::<u32>();
    let words = fault_injection::control::<Pools>().len() / 4;
    let pairs = (0..words).flat_map(|high| (0..high).map(move |middle| (middle, high)));
    let triples = pairs.flat_map(|(middle, high)| (0..middle).map(move |low| [low, middle, high]));
    let mut random = Rng::with_seed(5);
    for triple in triples {
        start_warm::<Pools>();
        let live = [44, 28].map(|size| (take_unwritten::<Pools>(size), size));
        for word in triple {
            // SAFETY: the word is in the control, and no call is running.
            unsafe { control.add(word).write(if random.bool() { 0 } else { random.u32(..) }) };
        }
        let _ = Pools::check();
        assert_no_second_owner::<Pools>(&live, &format!("words {triple:?}"));
    }
});

/// Memory that has been used is full of old headers, and none may keep a flip from being repaired.
fn old_headers_stop_no_repair<D: Declaration>(largest_bits: u32) {
    let (mut random, mut held, mut flips) = (Rng::with_seed(3), [None; 64], 0);
    for turn in 0..20_000 {
        let bits = random.u32(2..=largest_bits);
        let request = layout(random.usize(1..1 << bits), 4 << (random.u8(..8) * random.u8(..2)));
        let other: Option<NonNull<u8>> = held[random.usize(..64)];
        if let Some(block) = other.filter(|_| turn % 8 == 0) {
            flip::<Set<D>>(block.as_ptr().wrapping_sub(4), &[random.usize(..32)]);
            flips += 1;
        }
        let slot = &mut held[random.usize(..64)];
        // SAFETY: each block is live, and only the pointer that stands for it is kept.
        *slot = unsafe {
            match *slot {
                None => Set::<D>::alloc_raw(request).ok(),
                Some(block) if random.bool() => {
                    Set::<D>::realloc_raw(block, request).ok().or(*slot)
                }
                Some(block) => Set::<D>::free_raw(block).map(|()| None).unwrap(),
            }
        };
        if turn % 8 == 0 {
            assert_eq!(
                (Set::<D>::status().bad_frees, Set::<D>::check()),
                (0, Ok(())),
                "turn {turn}"
            );
        }
    }
    assert!(flips > 1_000 && Set::<D>::status().uncorrectable == 0);
}

under_each_fit!(with_set, a_used_heap_of_16_kib, (heap = 16KiB), {
    old_headers_stop_no_repair::<__Declared>(8);
});

under_each_fit!(with_set, a_used_heap_of_16_mib, (heap = 16MiB), {
    old_headers_stop_no_repair::<__Declared>(15);
});
