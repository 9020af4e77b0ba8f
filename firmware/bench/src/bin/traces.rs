//! The four traces: instructions a call.

#![no_std]
#![no_main]

use bench::{Counts, declared, figure, heaps, heaps::Contender};
use pool_test_support::trace::{Call, SLOTS, TRACES, Trace};

fn replay(heap: Contender, trace: Trace) {
    (heap.restart)(128 << 10);
    let mut live = [(0, 0); SLOTS];
    let (mut plain, mut reallocs) = (Counts::default(), Counts::default());
    for call in trace.calls() {
        match call {
            Call::Alloc { slot, size } => live[slot] = (plain.call(heap.alloc, [size, 0, 0]), size),
            Call::Realloc { slot, size } => {
                live[slot] = (reallocs.call(heap.realloc, [live[slot].0, live[slot].1, size]), size)
            }
            Call::Free { slot } => {
                let (address, size) = core::mem::take(&mut live[slot]);
                assert_ne!(address, 0, "{} ran out on {}", heap.name, trace.name);
                plain.call(heap.free, [address, size, 0]);
            }
        }
    }
    assert!(live.iter().all(|&block| block == (0, 0)));
    figure!(plain.and(reallocs).mean(), "trace/{}/{}/mean", heap.name, trace.name);
    figure!(plain.worst, "trace/{}/{}/worst", heap.name, trace.name);
}

fn main() {
    bench::calibrate();
    let contenders = [
        declared!("tlsf, no ECC", heap = 128KiB, ecc = false),
        declared!("tlsf, ECC", heap = 128KiB),
        declared!(
            "classes + tlsf, ECC",
            a = 16x1024,
            b = 32x512,
            c = 64x1024,
            d = 128x256,
            e = 256x64,
            f = 512x32,
            g = 1024x16,
            heap = 128KiB
        ),
        declared!("best, no ECC", heap = 128KiB, fit = best, ecc = false),
        declared!("best, ECC", heap = 128KiB, fit = best),
        declared!("first, no ECC", heap = 128KiB, fit = first, ecc = false),
        declared!("first, ECC", heap = 128KiB, fit = first),
        heaps::rlsf(),
        heaps::talc(),
        heaps::embedded_alloc_tlsf(),
        heaps::embedded_alloc_first_fit(),
    ];
    for heap in contenders {
        TRACES.into_iter().for_each(|trace| replay(heap, trace));
    }
}

board::main!(main);
