//! One number of bookkeeping, coded or plain. All zero bits stand for 0 either way.

#![forbid(unsafe_code)]

use core::{cell::Cell, marker::PhantomData};

use super::{
    Checked, Damaged, FaultLog, Protection, address_of,
    an_code::{self, CONFIRMED_MAX, STRONG},
};
use crate::FaultKind;

#[repr(transparent)]
pub(crate) struct Word<P>(Cell<u32>, PhantomData<P>);

impl<P: Protection> Word<P> {
    /// The largest value that a word holds.
    pub(crate) const MAX: u32 = if P::ECC { an_code::MAX } else { u32::MAX };

    #[inline(always)]
    pub(crate) const fn new(value: u32) -> Self {
        Self(Cell::new(Self::encode(value)), PhantomData)
    }

    #[inline(always)]
    pub(crate) const fn encode(value: u32) -> u32 {
        if P::ECC { STRONG.encode(value) } else { value }
    }

    #[inline(always)]
    pub(crate) const fn decode(bits: u32) -> u32 {
        if P::ECC { STRONG.decode(bits) } else { bits }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn bits(&self) -> u32 {
        self.0.get()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn set_bits(&self, bits: u32) {
        self.0.set(bits);
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn replace_bits(&self, bits: u32) -> u32 {
        self.0.replace(bits)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn set(&self, value: u32) {
        self.set_bits(Self::encode(value));
    }

    /// The value, or a number above `MAX` if the word is damaged. Compare it with a bound.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn peek(&self) -> u32 {
        Self::decode(self.bits())
    }

    /// Adds without checking. An earlier flip stays correctable.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn step(&self, amount: i32) {
        self.set_bits(self.bits().wrapping_add(Self::encode(amount.cast_unsigned())));
    }

    /// The value, repaired if need be. With ECC it is at most `max`; without, it is trusted. A
    /// repair is only as sure as `max` is small: see [`CONFIRMED_MAX`].
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn read(&self, max: u32, log: &FaultLog<P>) -> Checked<u32> {
        let value = self.peek();
        if !P::ECC || value <= max { Ok(value) } else { self.read_out_of_line(max, log) }
    }

    /// As `read`, where flash matters more than time.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn read_compactly(&self, max: u32, log: &FaultLog<P>) -> Checked<u32> {
        if P::ECC { self.read_out_of_line(max, log) } else { Ok(self.peek()) }
    }

    #[cold]
    #[inline(never)]
    fn read_out_of_line(&self, max: u32, log: &FaultLog<P>) -> Checked<u32> {
        let mut value = self.peek();
        if value > max {
            // It is not read back, as the cell may not take the correction.
            let Some(corrected) = STRONG.correct(self.bits(), max) else {
                return Err(log.damaged(address_of(self)));
            };
            value = corrected;
            self.set(value);
            log.record(FaultKind::CorrectedBookkeeping, address_of(self));
        }
        Ok(value)
    }

    /// The value of a word that nothing depends on. Damage past repair restarts it at 0.
    #[inline]
    pub(crate) fn read_or_restart(&self, log: &FaultLog<P>) -> u32 {
        self.read(Self::MAX, log).unwrap_or_else(|Damaged(_)| {
            self.set(0);
            0
        })
    }

    /// Repairs a counter, and says what to report. One that is past repair restarts at 0. A large
    /// one gets its likeliest value, but that is not confirmed, so it is reported as damaged.
    #[inline(never)]
    pub(super) fn repair_count(&self) -> Option<FaultKind> {
        if !P::ECC || self.peek() <= Self::MAX {
            return None;
        }
        let value = STRONG.correct(self.bits(), Self::MAX).unwrap_or(an_code::MAX + 1);
        self.set(value & Self::MAX);
        Some(if value <= CONFIRMED_MAX {
            FaultKind::CorrectedBookkeeping
        } else {
            FaultKind::DamagedBookkeeping
        })
    }

    /// The value of a counter, repaired if need be.
    #[inline]
    pub(crate) fn count(&self, log: &FaultLog<P>) -> u32 {
        if P::ECC
            && let Some(kind) = self.repair_count()
        {
            log.record(kind, address_of(self));
        }
        self.peek()
    }

    /// Adds one to a counter, and saturates.
    #[inline]
    pub(crate) fn count_one(&self, log: &FaultLog<P>) {
        self.count(log);
        self.count_one_unchecked();
    }

    /// As `count_one`, but a flip stays until the counter is read.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn count_one_unchecked(&self) {
        if self.bits() != Self::encode(Self::MAX) {
            self.step(1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Ecc, NoEcc};

    fn saturates<P: Protection>() {
        let (log, word) = (FaultLog::<P>::for_tests(), Word::<P>::new(Word::<P>::MAX - 1));
        (0..3).for_each(|_| word.count_one(&log));
        assert_eq!(word.peek(), Word::<P>::MAX);
    }

    #[test]
    fn counters_saturate() {
        saturates::<Ecc>();
        saturates::<NoEcc>();
    }

    #[test]
    fn a_counter_survives_a_flip_and_only_a_sure_repair_counts_as_one() {
        for (value, corrected) in [(CONFIRMED_MAX, 1), (an_code::MAX, 0)] {
            for bit in 0..32 {
                let (log, word) = (FaultLog::<Ecc>::for_tests(), Word::<Ecc>::new(value));
                word.set_bits(word.bits() ^ (1 << bit));
                assert_eq!(word.count(&log), value);
                let counts = log.snapshot();
                assert_eq!((counts.corrected, counts.uncorrectable), (corrected, 1 - corrected));
            }
        }
    }
}
