//! The tool's knowledge of the runtime, against real sets.

use std::{alloc::Layout, ptr::NonNull};

use cargo_pools::{
    runtime::{HeapCall, heap_serves, ram_bytes},
    set::{Declaration, Options, PointerWidth},
};
use pool_runtime::memory_pools;

const WIDTH: PointerWidth =
    if usize::BITS == 64 { PointerWidth::Bits64 } else { PointerWidth::Bits32 };

fn declaration(entries: &str) -> Declaration {
    entries.parse().unwrap()
}

macro_rules! assert_ram {
    ($([$($entries:tt)*])*) => {$(
        assert_ram!(@ $($entries)*);
        assert_ram!(@ $($entries)*, ecc = false);
        assert_ram!(@ $($entries)*, ecc = burst, wipe = true);
        assert_ram!(@ $($entries)*, debug = true);
        assert_ram!(@ $($entries)*, debug = true, ecc = false);
    )*};
    (@ $($entries:tt)*) => {{
        #[memory_pools($($entries)*)]
        mod config {}
        let entries = stringify!($($entries)*);
        assert_eq!(ram_bytes(&declaration(entries), WIDTH), config::RAM_BYTES as u64, "{entries}");
    }};
}

#[test]
fn ram_is_that_of_real_sets() {
    assert_ram! {
        [a = 4x1]
        [a = 8x64, b = 64x32, c = 128x16]
        [a = 12x3, b = 16x1, c = 132x7, d = 1540x3]
        [a = 20x3, b = 24x1, spill = true, wait = true]
        [a = 64x3, b = 128x1, align = 64]
        [a = 128x3 { reserve = 1 }, b = 1536x2 { reserve = 2 }]
        [heap = 0]
        [heap = 32]
        [heap = 1000]
        [heap = 4112]
        [heap = 70000]
        [heap = 30000000]
        [heap = 5000, fit = best]
        [heap = 5000, fit = first, align = 32]
        [a = 12x3, heap = 0]
        [a = 12x3, b = 40x5, heap = 2064]
        [a = 12x3, b = 40x5, heap = 2064, max_chunks = 3, wait = true]
    }
}

fn random_calls(seed: u64, align: u32) -> Vec<HeapCall> {
    let (mut random, mut is_live) = (fastrand::Rng::with_seed(seed), [false; 24]);
    let call = |_| {
        let (slot, size) = (random.u32(..24), random.u32(..500));
        let (was_live, frees) = (is_live[slot as usize], random.bool());
        is_live[slot as usize] = !(was_live && frees);
        match (was_live, frees) {
            (false, _) => HeapCall::Alloc { slot, size, align },
            (true, false) => HeapCall::Resize { slot, size, align },
            (true, true) => HeapCall::Free { slot },
        }
    };
    (0..300).map(call).collect()
}

macro_rules! assert_replay {
    ($([$($entries:tt)*])*) => {$({
        #[memory_pools($($entries)*)]
        mod config {}
        use config::Pools;

        let serves = |calls: &[HeapCall]| {
            let mut blocks = [NonNull::dangling(); 24];
            let layout = |size, align| Layout::from_size_align(size as usize, align as usize).unwrap();
            // SAFETY: only this closure uses the set, and it resizes and frees only live blocks.
            unsafe {
                Pools::reset();
                calls.iter().all(|call| match *call {
                    HeapCall::Alloc { slot, size, align } => {
                        Pools::alloc_raw(layout(size, align)).map(|it| blocks[slot as usize] = it).is_ok()
                    }
                    HeapCall::Resize { slot, size, align } => {
                        let block = &mut blocks[slot as usize];
                        Pools::realloc_raw(*block, layout(size, align)).map(|it| *block = it).is_ok()
                    }
                    HeapCall::Free { slot } => Pools::free_raw(blocks[slot as usize]).is_ok(),
                    HeapCall::Reset | HeapCall::Region { .. } => unreachable!(),
                })
            }
        };
        assert_same_verdicts(stringify!($($entries)*), serves);
    })*};
}

fn assert_same_verdicts(entries: &str, real_set_serves: impl Fn(&[HeapCall]) -> bool) {
    let Declaration { heap_bytes, options, .. } = declaration(entries);
    let replay =
        |calls: &[HeapCall], options: &Options| heap_serves(heap_bytes.unwrap(), options, calls);
    let mut served = 0;
    for seed in 0..200 {
        let calls = random_calls(seed, 4 << (seed % 2));
        assert_eq!(replay(&calls, &options), real_set_serves(&calls), "{entries}: seed {seed}");
        served += u32::from(replay(&calls, &options));
        // Here the arena's address matters, and the replay answers for all of them.
        let calls = random_calls(seed, 64);
        assert!(!replay(&calls, &options) || real_set_serves(&calls), "{entries}: seed {seed}");
    }
    assert!(
        (20..180).contains(&served),
        "{entries}: {served} served, so the heap's size hardly matters"
    );
}

#[test]
fn the_replayed_heap_refuses_what_a_declared_one_does() {
    assert_replay! {
        [heap = 7200]
        [heap = 7200, ecc = false]
        [heap = 7200, fit = best]
        [heap = 7200, fit = first, ecc = false]
        [heap = 7200, fit = first]
        [heap = 8000, align = 32]
        [heap = 7200, wipe = true]
        [heap = 7600, debug = true]
        [heap = 7600, debug = true, ecc = false, fit = best]
        [heap = 7600, debug = true, fit = first]
        [heap = 8800, debug = true, align = 32]
    }
}

#[test]
fn a_heap_of_any_size_can_be_replayed() {
    let call = [HeapCall::Alloc { slot: 0, size: 1, align: 1 }];
    for entries in ["wipe = true", "ecc = false", "debug = true", "debug = true, fit = first"] {
        let options = declaration(&format!("heap = 0, {entries}")).options;
        for bytes in (48..70_000).step_by(16).chain([(64 << 20) - 1_024]) {
            assert!(heap_serves(bytes, &options, &call), "{entries}: {bytes} B");
        }
    }
}
