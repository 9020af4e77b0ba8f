//! `debug` and `wipe` on 32 bits, in an optimised build with LTO.

#![no_std]
#![no_main]

use core::alloc::{GlobalAlloc, Layout};

use board::println;
use pool_runtime::{PoolSet, memory_pools};
use pool_test_support::{layout, secrets};

#[memory_pools(a = 16x2, b = 64x2, heap = 1KiB, max_chunks = 1, wipe = true)]
mod wiped {}

#[memory_pools(a = 16x2, b = 64x2, heap = 1KiB, wipe = true, ecc = false)]
mod wiped_plain {}

#[memory_pools(heap = 1KiB)]
mod coded {}

#[memory_pools(heap = 1KiB, ecc = false)]
mod plain {}

#[memory_pools(heap = 1KiB, debug = true)]
mod debugged {}

/// What 16 more blocks of a size take with `debug`, over what they take without, for each block.
macro_rules! class_cost {
    ($size:literal, $ecc:tt) => {
        (class_cost!(@ $size, $ecc, true) - class_cost!(@ $size, $ecc, false)) / 16
    };
    (@ $size:literal, $ecc:tt, $debug:tt) => {{
        #[memory_pools(a = $size x 16, ecc = $ecc, debug = $debug)]
        mod fewer {}
        #[memory_pools(a = $size x 32, ecc = $ecc, debug = $debug)]
        mod more {}
        more::RAM_BYTES - fewer::RAM_BYTES
    }};
}

fn heap_bytes<S: PoolSet>(request: Layout) -> usize {
    let (block, used) = (S::alloc_raw(request).unwrap(), S::status().heap.unwrap().used);
    // SAFETY: the block is given up.
    unsafe { S::free_raw(block) }.unwrap();
    used
}

/// The most that a heap block takes more with `debug`, over the layouts that pass `filter`.
fn heap_cost<S: PoolSet>(filter: fn(&Layout) -> bool) -> usize {
    let layouts = (0..200).flat_map(|size| [1, 4, 8, 16].map(|align| layout(size, align)));
    let cost = |request| heap_bytes::<debugged::Pools>(request) - heap_bytes::<S>(request);
    layouts.filter(filter).map(cost).max().unwrap()
}

fn main() {
    let leftovers = secrets::leftovers::<wiped::__Declared>(1, 200)
        + secrets::leftovers::<wiped_plain::__Declared>(2, 200);
    let control = secrets::leftovers::<plain::__Declared>(3, 20);
    println!("secrets left with wipe: {leftovers}; any without: {}", control > 0);

    let with_ecc = [
        class_cost!(4, true),
        class_cost!(24, true),
        class_cost!(128, true),
        class_cost!(128, burst),
    ];
    let without = [class_cost!(4, false), class_cost!(24, false), class_cost!(128, false)];
    println!("a class's block: {with_ecc:?} B more with ECC, {without:?} without");
    let is_a_type: fn(&Layout) -> bool = |it| it.size() > 0 && it.pad_to_align() == *it;
    for (name, filter) in [("a type's layout", is_a_type), ("any layout", |_| true)] {
        let (coded, plain) = (heap_cost::<coded::Pools>(filter), heap_cost::<plain::Pools>(filter));
        println!("a heap block of {name}: up to {coded} B more with ECC, {plain} without");
    }

    // SAFETY: the layout has bytes.
    let take = || unsafe { debugged::Pools::new().alloc(layout(5, 1)) };
    let (_, line, _) = (debugged::Pools::with_caller(take), line!(), take());
    let lines = debugged::Pools::live().map(|block| block.caller.map(|it| it.line()));
    println!("a line is lent, and taken back: {}", lines.eq([Some(line), None]));
}

board::main!(main);
