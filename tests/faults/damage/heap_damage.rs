//! Damage to the heap that is past repair.

use std::ptr::NonNull;

use pool_runtime::{FaultKind, PoolSet, fault_injection};

use crate::support::*;

/// Overwrites bytes of the arena, as a stray write would.
fn smash<S: PoolSet>(address: usize, bytes: &[u8]) {
    let storage = fault_injection::storage::<S>();
    assert!(address - storage.addr().get() + bytes.len() <= storage.len());
    // SAFETY: the bytes are in the storage, and no call on the set is running.
    unsafe {
        storage.cast::<u8>().as_ptr().with_addr(address).copy_from(bytes.as_ptr(), bytes.len())
    };
}

under_each_fit!(with_set, an_overwritten_hole_loses_nothing, (heap = 4KiB), {
    for (round, fill) in [0, 0xFF, 0x5A].repeat(3).into_iter().enumerate() {
        let [a, victim, b, twin, c, recent, d] = [60; 7].map(take::<Pools>);
        let (address, before) = (victim.address(), Pools::status().uncorrectable);
        // The hole that was freed last has no links to damage.
        free_all::<Pools>([twin, victim, recent]);
        smash::<Pools>(address, &[fill; 60]);
        let mut live = vec![a, b, c, d];
        match round / 3 {
            0 => assert_eq!(Pools::check().unwrap_err().kind(), FaultKind::DamagedBookkeeping),
            1 => assert_eq!(Pools::scrub(usize::MAX).uncorrectable, 1),
            _ => live.extend(take_all::<Pools>(60)),
        }
        free_all::<Pools>(live);
        assert_eq!((Pools::status().uncorrectable, Pools::check()), (before + 1, Ok(())));
        assert_one_hole_a_region::<Pools>();
    }
});

under_each_fit!(with_set, a_lost_header_is_fenced_off_up_to_the_next_hole, (heap = 4KiB), {
    let [a, victim, behind, hole, c] = [60; 5].map(take::<Pools>);
    hole.free::<Pools>();
    smash::<Pools>(victim.address() - 4, &[0x41; 4]);
    a.free::<Pools>();
    assert_eq!((Pools::status().uncorrectable, Pools::check()), (1, Ok(())));
    free_all::<Pools>([behind, c]);
    assert_eq!(heap_of::<Pools>().used, 128, "the two doubtful blocks count as used");
    free_all::<Pools>(take_all::<Pools>(1));
    victim.verify();
});

under_each_fit!(with_set, an_overrun_into_the_last_hole_loses_nothing, (heap = 4KiB), {
    let last = take::<Pools>(60);
    smash::<Pools>(last.address() + 60, &[0; 40]);
    free_all::<Pools>([take::<Pools>(3_000), last]);
    assert_eq!(Pools::status().uncorrectable, 1);
    assert_one_hole_a_region::<Pools>();
});

under_each_fit!(with_set, stray_writes_never_give_a_block_two_owners, (heap = 4KiB), {
    let arena = fault_injection::storage::<Pools>();
    for seed in 0..1_500 {
        // SAFETY: the last round's blocks were leaked.
        unsafe { Pools::reset() };
        let (mut random, mut live) = (fastrand::Rng::with_seed(seed), Vec::<Filled>::new());
        for step in 0..150 {
            let request = layout(random.usize(1..200), 4 << random.u8(..4));
            match (random.u8(..8), live.len()) {
                (0..3, 1..) => {
                    let block = live.swap_remove(random.usize(..live.len()));
                    block.verify();
                    // SAFETY: the block is live. It is refused if its header is gone.
                    let _ = unsafe { Pools::free_raw(block.start()) };
                }
                // SAFETY: the block is from this set.
                (3, len @ 1..) => _ = unsafe { live[len - 1].resize::<Pools>(request) },
                (4, _) => _ = Pools::scrub(40),
                _ => live.extend(Filled::new::<Pools>(request, step)),
            }
            if step % 40 == 39 {
                let start = arena.addr().get() + random.usize(..arena.len() - 64);
                let (is_zeros, is_live) = (random.bool(), |at: usize| {
                    live.iter().any(|b| at.wrapping_sub(b.address()) < b.size())
                });
                for address in
                    (start..start + random.usize(1..64)).filter(|&address| !is_live(address))
                {
                    smash::<Pools>(address, &[if is_zeros { 0 } else { random.u8(..) }]);
                }
            }
        }
        live.iter().for_each(Filled::verify);
        assert_eq!(Pools::check().or_else(|_| Pools::check()), Ok(()), "seed {seed}");
    }
    assert!(Pools::status().uncorrectable > 250, "the writes must hit bookkeeping often");
});

under_each_fit!(with_set, two_flips_in_any_word_of_the_arena_are_never_used, (heap = 512), {
    let arena = fault_injection::storage::<Pools>();
    for (first, second) in
        (0..8 * 512).flat_map(|first| (first / 32 * 32..first).map(move |second| (first, second)))
    {
        // SAFETY: the last round's blocks were leaked.
        unsafe { Pools::reset() };
        let [a, b, c, d, e, f] = [12, 44, 28, 44, 12, 76].map(take::<Pools>);
        free_all::<Pools>([b, d]);
        let (live, before) = ([a, c, e, f], Pools::status());
        if live.iter().any(|block| {
            (arena.addr().get() + first / 8).wrapping_sub(block.address()) < block.size()
        }) {
            continue;
        }
        // SAFETY: two flips in one word of a set with ECC, outside any payload.
        [first, second]
            .into_iter()
            .for_each(|bit| unsafe { fault_injection::flip::<Pools>(arena.cast().as_ptr(), bit) });
        let served = [take_all::<Pools>(44), take_all::<Pools>(12)];
        for block in live.iter().chain(served.iter().flatten()) {
            block.verify();
            // SAFETY: the block is live. It is refused if its header is gone.
            let _ = unsafe { Pools::free_raw(block.start()) };
        }
        let after = Pools::status();
        let reported =
            after.uncorrectable + after.bad_frees > before.uncorrectable + before.bad_frees;
        assert!(reported || after.heap.unwrap().used == 0, "bits {first} and {second}");
    }
});

under_each_fit!(with_set, check_names_a_broken_header_without_ecc, (heap = 1KiB, ecc = false), {
    let [_, victim] = [60; 2].map(take::<Pools>);
    smash::<Pools>(victim.address() - 4, &[0x41; 4]);
    assert_eq!(Pools::check().unwrap_err().address(), victim.address() - 4);
});

with_set!(a_header_of_no_size_is_refused_without_ecc, (heap = 1KiB, ecc = false), {
    let [front, victim, behind] = [60; 3].map(take::<Pools>);
    let header = beside(victim.start(), -4).cast::<u32>();
    // SAFETY: the header is made whole again before the block is freed.
    unsafe {
        let whole = header.read();
        for flag in [0, 1] {
            // Without ECC a header is its key plus its size.
            header.write(whole.wrapping_sub(64) + flag);
            assert!(Pools::free_raw(victim.start()).is_err());
        }
        header.write(whole);
    }
    free_all::<Pools>([front, victim, behind]);
    assert_one_hole_a_region::<Pools>();
});

with_set!(no_overrun_of_one_byte_passes_for_a_flip, (heap = 64KiB), {
    for (byte, fill) in (0..4).flat_map(|byte| (0..=255).map(move |fill| (byte, fill))) {
        // SAFETY: the last round's blocks were leaked.
        unsafe { Pools::reset() };
        let mut live = Vec::from([12; 40].map(take::<Pools>));
        let victim = live.remove(1);
        smash::<Pools>(victim.address() - 4 + byte, &[fill]);
        // SAFETY: the block is live. It is refused if its header is gone.
        let _ = unsafe { Pools::free_raw(victim.start()) };
        live.extend([12, 28, 44, 100].map(take::<Pools>));
        live.iter().for_each(Filled::verify);
    }
});

/// Flips two bits of a word of bookkeeping.
fn kill<S: PoolSet>(word: NonNull<u8>) {
    // SAFETY: two flips in one word of a set with ECC, outside any payload.
    [3, 9].into_iter().for_each(|bit| unsafe { fault_injection::flip::<S>(word.as_ptr(), bit) });
}

under_each_fit!(with_set, a_failed_free_vouches_for_no_old_footer, (heap = 4KiB), {
    for is_one_header in [true, false] {
        // SAFETY: the last round's blocks were leaked.
        unsafe { Pools::reset() };
        let end = fault_injection::storage::<Pools>().addr().get() + 4_096;
        // An aligned block ends the region, and keeps the footer of the hole that it was cut from.
        let mut first = take::<Pools>(12);
        while !first.address().is_multiple_of(1_024) {
            first = take::<Pools>(12);
        }
        let size = end - (first.address() + 1_024) - 12;
        let last = Pools::alloc_raw(layout(size, 1_024)).unwrap();
        let in_gap = take::<Pools>(28);
        kill::<Pools>(beside(in_gap.start(), 28));
        if !is_one_header {
            kill::<Pools>(beside(in_gap.start(), -4));
        }
        // SAFETY: the block is live.
        assert_eq!(unsafe { Pools::free_raw(last) }, Ok(()));
        free_all::<Pools>(take_all::<Pools>(28));
        in_gap.verify();
    }
});

under_each_fit!(with_set, no_zeroed_word_of_control_gives_a_block_two_owners, (heap = 512), {
    let control = fault_injection::control::<Pools>();
    for (word, is_full, first_call) in
        (0..control.len() / 4 * 6).map(|n| (n / 6, n % 2 == 0, n % 3))
    {
        // SAFETY: the last round's blocks were leaked.
        unsafe { Pools::reset() };
        let mut live =
            if is_full { take_all::<Pools>(12) } else { [12; 7].map(take::<Pools>).into() };
        // SAFETY: the word is in the control, and no call is running.
        unsafe { control.cast::<u32>().add(word).write(0) };
        match first_call {
            0 => _ = Pools::check(),
            1 => live.swap_remove(3).free::<Pools>(),
            _ => {}
        }
        live.extend(take_all::<Pools>(12));
        free_all::<Pools>(live);
    }
});

under_each_fit!(with_set, a_dead_word_of_control_costs_no_memory, (heap = 512), {
    let control = fault_injection::control::<Pools>();
    for word in (0..control.len()).step_by(4) {
        let held = take::<Pools>(60);
        kill::<Pools>(beside(control.cast(), word.cast_signed()));
        let _ = Pools::check();
        held.free::<Pools>();
        assert_one_hole_a_region::<Pools>();
    }
});

with_set!(a_dead_descriptor_costs_only_its_own_region, (heap = 0), {
    let first = NonNull::from(memory(1_024));
    // SAFETY: the set gets the only reference to this memory.
    Pools::add_region(unsafe { &mut *first.as_ptr() }).unwrap();
    Pools::add_region(memory(8_192)).unwrap();
    let in_second = take::<Pools>(4_000);
    // The region's size follows a link, which takes the room of three pointers.
    kill::<Pools>(beside(first.cast(), size_of::<[usize; 3]>().cast_signed()));
    in_second.free::<Pools>();
    assert_eq!((heap_of::<Pools>().regions, Pools::status().uncorrectable), (1, 1));
    assert_one_hole_a_region::<Pools>();
});

under_each_fit!(with_set, short_lived_blocks_do_not_hold_the_scrubber_up, (heap = 16KiB), {
    let passes = (0..200).filter(|_| {
        let blocks = [40; 20].map(take::<Pools>);
        let report = Pools::scrub(64);
        free_all::<Pools>(blocks);
        report.pass_complete
    });
    assert!(passes.count() >= 20);
});

/// Frees every pointer into the first MiB of a block that fills the heap.
fn interior_frees_change_nothing<S: PoolSet>(mut byte: impl FnMut() -> u8) {
    let block = S::alloc_raw(layout(heap_of::<S>().largest_free, 8)).unwrap();
    let pattern: Vec<u8> = (0..4_099).map(|_| byte()).collect();
    let bytes = pattern.repeat(heap_of::<S>().used / pattern.len());
    // SAFETY: the block has room for the bytes, and no pointer into it starts a block.
    unsafe {
        block.as_ptr().copy_from(bytes.as_ptr(), bytes.len());
        assert!((16..1 << 20).step_by(16).all(|offset| S::free_raw(block.add(offset)).is_err()));
        assert!(std::slice::from_raw_parts(block.as_ptr(), bytes.len()) == bytes);
        S::free_raw(block).unwrap();
    }
    assert_eq!((S::status().corrected, S::status().uncorrectable), (0, 0));
}

with_set!(filler_in_a_large_heap_is_not_taken_for_headers, (heap = 16MiB), {
    interior_frees_change_nothing::<Pools>(|| 0);
    interior_frees_change_nothing::<Pools>(|| 0xFF);
});

with_set!(data_in_a_large_heap_is_not_taken_for_headers, (heap = 16MiB), {
    let mut random = fastrand::Rng::with_seed(4);
    interior_frees_change_nothing::<Pools>(|| random.u8(..));
});

with_set!(zeros_in_a_huge_heap_are_not_taken_for_headers, (heap = 80MiB, ecc = false), {
    interior_frees_change_nothing::<Pools>(|| 0);
    interior_frees_change_nothing::<Pools>(|| 0xFF);
});
