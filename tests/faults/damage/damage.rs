//! Ways to damage memory.

use pool_runtime::{PoolSet, fault_injection};

pub(crate) fn flip<S: PoolSet>(start: *const impl ?Sized, bits: &[usize]) {
    // SAFETY: every caller flips bits that a set with ECC checks before it uses them.
    bits.iter().for_each(|&bit| unsafe { fault_injection::flip::<S>(start.cast(), bit) });
}

/// Every set of up to 8 adjacent bits among so many, as its lowest bit and its pattern.
pub(crate) fn bursts(bits: usize) -> impl Iterator<Item = (usize, u8)> {
    let all = (0..bits).flat_map(|start| (1..=0xFF_u8).step_by(2).map(move |it| (start, it)));
    all.filter(move |&(start, pattern)| start + (pattern.ilog2() as usize) < bits)
}

pub(crate) fn bits_of((start, pattern): (usize, u8)) -> Vec<usize> {
    (0..8).filter(|bit| pattern >> bit & 1 == 1).map(|bit| start + bit).collect()
}

/// What a word can become by a burst, which any one stray byte is, or as all zeros or ones.
pub(crate) fn smears_and_bursts(word: u32) -> impl Iterator<Item = u32> {
    let after_bursts = bursts(32).map(move |(start, pattern)| word ^ u32::from(pattern) << start);
    after_bursts.chain([0, u32::MAX])
}
