//! A log from the words of a 32-bit device's.

use core::{cell::Cell, ops::Range, sync::atomic::AtomicU8};

use super::{FaultLog, KIND_BITS, RECENT_FAULTS};
use crate::{Fault, FaultKind, Protection, ecc::address_of};

/// The addresses, and the word that has the kinds.
const FIRST_COUNTER: usize = RECENT_FAULTS + 1;

impl<P: Protection> FaultLog<P> {
    pub(crate) const DUMPED_WORDS: usize = FIRST_COUNTER + if P::ECC { 3 } else { 1 };

    /// The log, with nothing unannounced, and how many of its `DUMPED_WORDS` no firmware would write.
    pub(crate) fn from_dumped(words: &[u32]) -> (Self, u32) {
        // SAFETY: the fields are cells of integers.
        let empty: Self = unsafe { core::mem::zeroed() };
        let (kinds, counters) = (words[RECENT_FAULTS], &words[FIRST_COUNTER..]);
        let log = Self {
            addresses: core::array::from_fn(|age| Cell::new(words[age] as usize)),
            kinds: Cell::new(kinds as u16),
            unannounced: AtomicU8::new(0),
            ..empty
        };
        let with_ecc = P::if_ecc(&log.corrected_and_uncorrectable).into_iter().flatten();
        [&log.bad_frees]
            .into_iter()
            .chain(with_ecc)
            .zip(counters)
            .for_each(|(word, &bits)| word.set_bits(bits));

        let is_odd = |&age: &usize| match (kinds >> (KIND_BITS * age) & 0xF) as u8 {
            0 => words[age] != 0,
            code => FaultKind::from_code(code).is_none() || words[age] == 0,
        };
        let odd_entries = (0..RECENT_FAULTS).filter(is_odd).count();
        let odd_counters = counters.iter().filter(|&&bits| bits != 0 && kinds == 0).count();
        let odd_padding = u32::from(kinds >> 24 != 0);
        (log, (odd_entries + odd_counters) as u32 + odd_padding)
    }

    /// Where the counters are, and how far into the device's log.
    pub(crate) fn dumped_counters(&self) -> (Range<usize>, u32) {
        let (start, bytes) =
            (address_of(&self.bad_frees), 4 * (Self::DUMPED_WORDS - FIRST_COUNTER));
        (start..start + bytes, 4 * FIRST_COUNTER as u32)
    }

    /// Oldest first.
    pub(crate) fn entries(&self) -> impl Iterator<Item = Fault> {
        (0..RECENT_FAULTS).rev().filter_map(|age| self.entry(age))
    }
}
