//! The campaign of flips in a heap that was in use before, on the PC.
//!
//! No block is ever written, so each still holds the headers, links and footers of its past.

use core::ptr::NonNull;
use std::vec::Vec;

use fastrand::Rng;
use pool_runtime::{Set, fault_injection};
use pool_test_support::{Declaration, layout};

use crate::{flips::Tally, trial::statics};

/// What lies between a heap's past and its present.
#[derive(Clone, Copy, Debug)]
pub enum Restart {
    /// `Pools::reset`.
    Reset,
    /// Start-up code that clears `.bss`, but not the arena.
    WarmStart,
}

/// Takes and frees blocks at random, and returns those that are left.
fn churn<D: Declaration>(random: &mut Rng, calls: usize) -> Vec<NonNull<u8>> {
    let mut live = Vec::new();
    for _ in 0..calls {
        if random.u8(..5) < 3 || live.is_empty() {
            let size = if random.bool() { random.usize(1..60) } else { random.usize(1..400) };
            live.extend(Set::<D>::alloc_raw(layout(size, 4)));
        } else {
            let block = live.swap_remove(random.usize(..live.len()));
            // SAFETY: the block is live, and is given up.
            assert_eq!(unsafe { Set::<D>::free_raw(block) }, Ok(()));
        }
    }
    live
}

/// Whether every block can be freed, and the heap is then one hole with no damage found.
fn comes_out_whole<D: Declaration>(live: &[NonNull<u8>]) -> bool {
    // SAFETY: each block is live, and is given up.
    let are_freed = live.iter().all(|&block| unsafe { Set::<D>::free_raw(block) }.is_ok());
    let (is_sound, status) = (Set::<D>::check().is_ok(), Set::<D>::status());
    let is_one_hole = status.heap.is_some_and(|heap| heap.used == 0 && heap.free_blocks == 1);
    are_freed && is_sound && is_one_hole && status.uncorrectable == 0
}

/// After each of so many restarts, flips every bit of every live block's header, one at a time.
pub fn run<D: Declaration>(restart: Restart, rounds: u64) -> Tally {
    let mut tally = Tally::default();
    for round in 0..rounds {
        let mut random = Rng::with_seed(round);
        churn::<D>(&mut random, 100);
        // SAFETY: the blocks from before are never used again, and no waiter is queued.
        unsafe {
            match restart {
                Restart::Reset => Set::<D>::reset(),
                Restart::WarmStart => Set::<D>::__restart(),
            }
        }
        let live = churn::<D>(&mut random, 40);
        // SAFETY: no call on the set is running.
        let saved = statics::<D>().map(|ram| (ram, unsafe { ram.as_ref() }.to_vec()));
        for (block, bit) in live.iter().flat_map(|block| (0..32).map(move |bit| (block, bit))) {
            // SAFETY: the blocks that were live then are live again, and the bit is in a header.
            unsafe {
                for (ram, bytes) in &saved {
                    ram.cast::<u8>().as_ptr().copy_from(bytes.as_ptr(), bytes.len());
                }
                fault_injection::flip::<Set<D>>(block.as_ptr().wrapping_sub(4), bit);
            }
            if bit % 2 == 0 {
                Set::<D>::scrub(usize::MAX);
            }
            tally.trials += 1;
            tally.harmful += usize::from(!comes_out_whole::<D>(&live));
        }
    }
    tally
}
