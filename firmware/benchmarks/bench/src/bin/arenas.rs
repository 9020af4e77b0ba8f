//! The smallest arena that serves each trace, over the trace's peak of live bytes.

#![no_std]
#![no_main]

use bench::{
    figure,
    heaps::{ALIGN, ARENA_BYTES, Contender},
    peers, standalone,
};
use pool_runtime::{BestFit, Ecc, FirstFit, NoEcc, Tlsf};
use pool_test_support::trace::{Call, SLOTS, TRACES};

/// More than any trace has.
const MOST_CALLS: usize = 16_000;

/// The peak of live bytes, if every call was served.
fn peak_if_served(heap: Contender, calls: &[Call], arena_bytes: usize) -> Option<usize> {
    (heap.restart)(arena_bytes);
    let (mut live, mut bytes, mut peak) = ([(0, 0); SLOTS], 0, 0);
    for (turn, &call) in calls.iter().enumerate() {
        let (slot, size, address) = match call {
            Call::Alloc { slot, size } => (slot, size, heap.alloc.at(turn)(size, ALIGN, 0, 0)),
            Call::Realloc { slot, size } => {
                (slot, size, heap.realloc.at(turn)(live[slot].0, live[slot].1, ALIGN, size))
            }
            Call::Free { slot } => {
                (slot, 0, heap.free.at(turn)(live[slot].0, live[slot].1, ALIGN, 0))
            }
        };
        if size > 0 && address == 0 {
            return None;
        }
        bytes = bytes + size - core::mem::replace(&mut live[slot], (address, size)).1;
        peak = peak.max(bytes);
    }
    Some(peak)
}

fn main() {
    let contenders = [
        standalone!("tlsf, no ECC", Tlsf, NoEcc),
        standalone!("tlsf, ECC", Tlsf, Ecc),
        standalone!("best, no ECC", BestFit, NoEcc),
        standalone!("best, ECC", BestFit, Ecc),
        standalone!("first, no ECC", FirstFit, NoEcc),
        standalone!("first, ECC", FirstFit, Ecc),
        peers::rlsf(),
        peers::talc(),
        peers::embedded_alloc_tlsf(),
        peers::embedded_alloc_first_fit(),
    ];
    let mut parsed = [Call::Free { slot: 0 }; MOST_CALLS];
    for (heap, trace) in contenders.into_iter().flat_map(|heap| TRACES.map(|trace| (heap, trace))) {
        // Parsing takes longer than replaying, so it stays out of the search.
        let mut count = 0;
        for call in trace.calls() {
            parsed[count] = call;
            count += 1;
        }
        let calls = &parsed[..count];
        let mut enough = ARENA_BYTES;
        let peak =
            peak_if_served(heap, calls, enough).expect("the largest arena serves every trace");
        let mut too_small = peak - 1;
        while enough - too_small > 16 {
            let middle = too_small.midpoint(enough);
            if peak_if_served(heap, calls, middle).is_some() {
                enough = middle
            } else {
                too_small = middle
            }
        }
        figure!(enough as f32 / peak as f32, "arena/{}/{}", heap.name, trace.name);
    }
}

board::main!(main);
