//! Finds the smallest arena in which a heap serves every call of a load.

use std::{mem::MaybeUninit, ptr::NonNull, slice};

use pool_test_support::{
    layout,
    trace::{Call, SLOTS},
};

use crate::heaps::Contender;

const ALIGN: usize = 8;
/// The search ends within this fraction of the peak.
const STEPS_IN_PEAK: usize = 500;

/// Aligned as the boards' arena is, at either scale.
#[repr(align(32))]
struct Granule(#[expect(dead_code, reason = "it is reached as bytes")] [u8; 32]);

fn peak_live_bytes(calls: &[Call]) -> usize {
    let (mut sizes, mut bytes) = ([0; SLOTS], 0);
    let live_bytes = calls.iter().map(|&call| {
        let (slot, size) = match call {
            Call::Alloc { slot, size } | Call::Realloc { slot, size } => (slot, size),
            Call::Free { slot } => (slot, 0),
        };
        bytes = bytes + size - std::mem::replace(&mut sizes[slot], size);
        bytes
    });
    live_bytes.max().expect("a load has calls")
}

/// Stops at the first call that is refused.
fn replay<H: Contender>(heap: &mut H, calls: &[Call]) -> Option<()> {
    let scaled = |size| layout(size * H::SCALE, ALIGN * H::SCALE);
    let mut live = [(NonNull::dangling(), scaled(0)); SLOTS];
    for &call in calls {
        match call {
            Call::Alloc { slot, size } => {
                // SAFETY: no load asks for 0 bytes.
                live[slot] = (unsafe { heap.alloc(scaled(size)) }?, scaled(size));
            }
            Call::Realloc { slot, size } => {
                let ((block, old), new) = (live[slot], scaled(size));
                // SAFETY: a load resizes only live blocks, and never to 0 bytes.
                live[slot] = (unsafe { heap.realloc(block, old, new) }?, new);
            }
            // SAFETY: a load frees only live blocks.
            Call::Free { slot } => unsafe { heap.free(live[slot].0, live[slot].1) },
        }
    }
    Some(())
}

fn serves<H: Contender>(calls: &[Call], arena_bytes: usize) -> bool {
    let bytes = arena_bytes * H::SCALE;
    let mut backing = Box::<[Granule]>::new_uninit_slice(bytes.div_ceil(size_of::<Granule>()));
    let start = backing.as_mut_ptr().cast::<MaybeUninit<u8>>();
    // SAFETY: the backing has that many bytes, and outlives the heap, which is their only user.
    let mut heap = H::over(unsafe { slice::from_raw_parts_mut(start, bytes) });
    replay(&mut heap, calls).is_some()
}

/// The smallest arena by bisection, over the load's peak of live bytes.
pub(crate) fn smallest_over_peak<H: Contender>(calls: &[Call]) -> f64 {
    let peak = peak_live_bytes(calls);
    // A run that fails ends early, so it is quicker to come from below.
    let (mut too_small, mut enough) = (peak - 1, peak + peak / 4);
    while !serves::<H>(calls, enough) {
        assert!(enough < 10 * peak, "{} ran out in {enough} bytes", H::NAME);
        (too_small, enough) = (enough, enough + peak / 4);
    }
    while enough - too_small > peak.div_ceil(STEPS_IN_PEAK) {
        let middle = too_small.midpoint(enough);
        if serves::<H>(calls, middle) { enough = middle } else { too_small = middle }
    }
    enough as f64 / peak as f64
}
