//! The smallest arena that serves each trace, over the trace's peak of live bytes.

#![no_std]
#![no_main]

use bench::{figure, heaps, heaps::Contender, over_arena};
use pool_runtime::{BestFit, Ecc, FirstFit, Heap, NoEcc, Tlsf};
use pool_test_support::trace::{Call, SLOTS, TRACES, Trace};

/// The peak of live bytes, if every call was served.
fn peak_if_served(heap: Contender, trace: Trace, arena_bytes: usize) -> Option<usize> {
    (heap.restart)(arena_bytes);
    let (mut live, mut bytes, mut peak) = ([(0, 0); SLOTS], 0, 0);
    for call in trace.calls() {
        let (slot, size, address) = match call {
            Call::Alloc { slot, size } => (slot, size, (heap.alloc)(size, 0, 0)),
            Call::Realloc { slot, size } => {
                (slot, size, (heap.realloc)(live[slot].0, live[slot].1, size))
            }
            Call::Free { slot } => (slot, 0, (heap.free)(live[slot].0, live[slot].1, 0)),
        };
        if size > 0 && address == 0 {
            return None;
        }
        bytes = bytes + size - core::mem::replace(&mut live[slot], (address, size)).1;
        peak = peak.max(bytes);
    }
    Some(peak)
}

macro_rules! ours {
    ($name:literal, $fit:ty, $protection:ty) => {
        over_arena!($name, Heap<$fit, $protection>, Heap::new($name), |heap, memory| heap.add_region(memory).unwrap())
    };
}

fn main() {
    let contenders = [
        ours!("tlsf, no ECC", Tlsf, NoEcc),
        ours!("tlsf, ECC", Tlsf, Ecc),
        ours!("best, no ECC", BestFit, NoEcc),
        ours!("best, ECC", BestFit, Ecc),
        ours!("first, no ECC", FirstFit, NoEcc),
        ours!("first, ECC", FirstFit, Ecc),
        heaps::rlsf(),
        heaps::talc(),
        heaps::embedded_alloc_tlsf(),
        heaps::embedded_alloc_first_fit(),
    ];
    for (heap, trace) in contenders.into_iter().flat_map(|heap| TRACES.map(|trace| (heap, trace))) {
        let mut enough = 128 << 10;
        let peak =
            peak_if_served(heap, trace, enough).expect("the largest arena serves every trace");
        let mut too_small = peak - 1;
        while enough - too_small > 16 {
            let middle = too_small.midpoint(enough);
            if peak_if_served(heap, trace, middle).is_some() {
                enough = middle
            } else {
                too_small = middle
            }
        }
        figure!(enough as f32 / peak as f32, "arena/{}/{}", heap.name, trace.name);
    }
}

board::main!(main);
