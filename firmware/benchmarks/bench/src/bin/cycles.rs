//! The default heap and its peers on further traces and on seeded loads, for `cargo xtask bench` to follow in QEMU's log.
//!
//! It prints a row's key, makes each of that row's calls from `measured_call`, and then calls `end_of_row`.

#![no_std]
#![no_main]

use core::{fmt::Arguments, hint::black_box};

use bench::{
    Operation, declared,
    heaps::{ALIGN, ARENA_BYTES, Contender},
    peers,
};
use board::println;
use pool_test_support::{
    mixes::MIXES,
    trace::{Call, OTHER_TRACES, SLOTS},
};

/// More than any trace has.
const MAX_CALLS: usize = 6_000;
const CALLS_OF_A_MIX: usize = 2_000;

#[unsafe(no_mangle)]
#[inline(never)]
fn measured_call(operation: Operation, [a, b, c, d]: [usize; 4]) -> usize {
    // The result is used, so that the operation returns here.
    black_box(black_box(operation)(a, b, c, d))
}

#[unsafe(no_mangle)]
#[inline(never)]
fn end_of_row() {
    black_box(());
}

fn replay(heap: &Contender, calls: &[Call]) {
    (heap.restart)(ARENA_BYTES);
    let mut live = [(0, 0); SLOTS];
    for (turn, &call) in calls.iter().enumerate() {
        let (slot, size, operation, arguments) = match call {
            Call::Alloc { slot, size } => (slot, size, heap.alloc, [size, ALIGN, 0, 0]),
            Call::Realloc { slot, size } => {
                (slot, size, heap.realloc, [live[slot].0, live[slot].1, ALIGN, size])
            }
            Call::Free { slot } => (slot, 0, heap.free, [live[slot].0, live[slot].1, ALIGN, 0]),
        };
        live[slot] = (measured_call(operation.at(turn), arguments), size);
        assert!(size == 0 || live[slot].0 != 0, "{} ran out", heap.name);
    }
    end_of_row();
    for (address, size) in live.into_iter().filter(|&(_, size)| size != 0) {
        heap.free.at(0)(address, size, ALIGN, 0);
    }
}

/// The calls are worked out once for all heaps, as QEMU logs that work too.
fn on_each_heap(heaps: &[Contender], key: Arguments<'_>, load: impl Iterator<Item = Call>) {
    let mut calls = [Call::Free { slot: 0 }; MAX_CALLS];
    let count = calls.iter_mut().zip(load).map(|(place, call)| *place = call).count();
    for heap in heaps {
        println!("{key}/{}", heap.name);
        replay(heap, &calls[..count]);
    }
}

fn main() {
    let heaps = [
        declared!("tlsf, no ECC", heap = 128KiB, ecc = false),
        declared!("tlsf, ECC", heap = 128KiB),
        peers::rlsf(),
        peers::talc(),
    ];
    for trace in OTHER_TRACES {
        on_each_heap(&heaps, format_args!("trace cycles/{}", trace.name), trace.calls());
    }
    for mix in &MIXES {
        let calls = mix.calls(1).take(CALLS_OF_A_MIX);
        on_each_heap(&heaps, format_args!("mix cycles/{}", mix.name), calls);
    }
}

board::main!(main);
