//! What accounts cost: instructions for an alloc and its free inside an account that has a limit.

#![no_std]
#![no_main]

use bench::{
    Counts, figure,
    heaps::{ALIGN, Contender},
};

/// Random alloc and free of one size, with up to 32 live.
fn churn(set: Contender, size: usize) -> f32 {
    let (mut random, mut live) = (fastrand::Rng::with_seed(1), [0; 32]);
    let (mut allocs, mut frees) = (Counts::default(), Counts::default());
    for turn in 0..2_000 {
        let slot = &mut live[random.usize(..32)];
        if *slot == 0 {
            *slot = allocs.call(set.alloc.at(turn), [size, ALIGN, 0, 0]);
            assert_ne!(*slot, 0);
        } else {
            frees.call(set.free.at(turn), [core::mem::take(slot), size, ALIGN, 0]);
        }
    }
    for address in live.into_iter().filter(|&address| address != 0) {
        set.free.at(0)(address, size, ALIGN, 0);
    }
    allocs.mean() + frees.mean()
}

macro_rules! compare {
    ($name:literal, $($option:tt)*) => {{
        #[pool_runtime::memory_pools(a = 64x32, heap = 16KiB, accounts = { radio, json = 16KiB }, $($option)*)]
        mod set {}
        let without = bench::declared!("without", a = 64x32, heap = 16KiB, $($option)*);
        let with = bench::of_set!("with", set::Pools, ());
        for (size, place) in [(64, "in a class"), (256, "on the heap")] {
            let (before, after) = (churn(without, size), set::Account::Json.scope(|| churn(with, size)));
            assert!(set::Account::Json.status().peak > 16 * size);
            figure!(before, "accounts/{size} B {place}, {}/without", $name);
            figure!(after - before, "accounts/{size} B {place}, {}/added", $name);
        }
    }};
}

fn main() {
    bench::calibrate();
    compare!("no ECC", ecc = false);
    compare!("ECC",);
}

board::main!(main);
