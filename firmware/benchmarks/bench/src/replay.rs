//! Replays the recorded traces on a heap, and prints the instructions a call.

use pool_test_support::trace::{Call, SLOTS, TRACES, Trace};

use crate::{
    Counts, figure,
    heaps::{ALIGN, ARENA_BYTES, Contender},
};

fn replay(heap: &Contender, trace: Trace) {
    (heap.restart)(ARENA_BYTES);
    let mut live = [(0, 0); SLOTS];
    let (mut plain, mut reallocs) = (Counts::default(), Counts::default());
    for (turn, call) in trace.calls().enumerate() {
        let (slot, size, address) = match call {
            Call::Alloc { slot, size } => {
                (slot, size, plain.call(heap.alloc.at(turn), [size, ALIGN, 0, 0]))
            }
            Call::Realloc { slot, size } => {
                let (address, old) = live[slot];
                (slot, size, reallocs.call(heap.realloc.at(turn), [address, old, ALIGN, size]))
            }
            Call::Free { slot } => {
                let (address, size) = core::mem::take(&mut live[slot]);
                plain.call(heap.free.at(turn), [address, size, ALIGN, 0]);
                continue;
            }
        };
        assert_ne!(address, 0, "{} ran out on {}", heap.name, trace.name);
        live[slot] = (address, size);
    }
    assert!(live.iter().all(|&block| block == (0, 0)));
    figure!(plain.and(reallocs).mean(), "trace/{}/{}/mean", heap.name, trace.name);
    figure!(plain.worst, "trace/{}/{}/worst", heap.name, trace.name);
}

/// Every trace on each heap in turn.
pub fn every_trace(heaps: &[Contender]) {
    crate::calibrate();
    for heap in heaps {
        TRACES.into_iter().for_each(|trace| replay(heap, trace));
    }
}
