//! What accounts cost: instructions for an alloc and its free inside an account that has a limit.

#![no_std]
#![no_main]

use bench::figure;

const TURNS: usize = 2_000;

macro_rules! compare {
    ($name:literal, $($option:tt)*) => {{
        #[pool_runtime::memory_pools(a = 64x32, heap = 16KiB, accounts = { radio, json = 16KiB }, $($option)*)]
        mod set {}
        let without = bench::declared!("without", a = 64x32, heap = 16KiB, $($option)*);
        let with = bench::of_set!("with", set::Pools, ());
        for (size, place) in [(64, "in a class"), (256, "on the heap")] {
            let (before, after) = (without.churn(size, TURNS), set::Account::Json.scope(|| with.churn(size, TURNS)));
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
