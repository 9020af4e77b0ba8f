//! One number of bookkeeping, coded or plain. All zero bits stand for 0 either way.

use core::{cell::Cell, marker::PhantomData};

use super::{
    Checked, Damaged, Journal, Protection, address_of,
    multiplier::{self, Code, WIDE},
};
use crate::FaultKind;

#[repr(transparent)]
pub(crate) struct Word<P>(Cell<u32>, PhantomData<P>);

impl<P: Protection> Word<P> {
    /// The largest value that a word holds.
    pub(crate) const MAX: u32 = if P::ECC { multiplier::MAX } else { u32::MAX };

    #[inline(always)]
    pub(crate) const fn new(value: u32) -> Self {
        Self(Cell::new(Self::encode(value)), PhantomData)
    }

    #[inline(always)]
    pub(crate) const fn encode(value: u32) -> u32 {
        if P::ECC { WIDE.encode(value) } else { value }
    }

    #[inline(always)]
    pub(crate) const fn decode(bits: u32) -> u32 {
        if P::ECC { WIDE.decode(bits) } else { bits }
    }

    #[inline(always)]
    pub(crate) fn bits(&self) -> u32 {
        self.0.get()
    }

    #[inline(always)]
    pub(crate) fn set_bits(&self, bits: u32) {
        self.0.set(bits);
    }

    #[inline(always)]
    pub(crate) fn set(&self, value: u32) {
        self.0.set(Self::encode(value));
    }

    /// The value, or a number above `MAX` if the word is damaged. Compare it with a bound.
    #[inline(always)]
    pub(crate) fn peek(&self) -> u32 {
        Self::decode(self.bits())
    }

    /// Adds without checking. An earlier flip stays correctable.
    #[inline(always)]
    pub(crate) fn add(&self, amount: u32) {
        self.0.set(self.bits().wrapping_add(Self::encode(amount)));
    }

    /// Subtracts without checking. An earlier flip stays correctable.
    #[inline(always)]
    pub(crate) fn subtract(&self, amount: u32) {
        self.0.set(self.bits().wrapping_sub(Self::encode(amount)));
    }

    /// The value, repaired if need be. With ECC it is at most `max`; without, it is trusted.
    #[inline(always)]
    pub(crate) fn read(&self, max: u32, journal: &Journal<P>) -> Checked<u32> {
        let value = self.peek();
        if !P::ECC || value <= max { Ok(value) } else { self.read_out_of_line(max, journal) }
    }

    /// As `read`, where flash matters more than time.
    #[inline(always)]
    pub(crate) fn read_compactly(&self, max: u32, journal: &Journal<P>) -> Checked<u32> {
        if P::ECC { self.read_out_of_line(max, journal) } else { Ok(self.peek()) }
    }

    #[cold]
    #[inline(never)]
    fn read_out_of_line(&self, max: u32, journal: &Journal<P>) -> Checked<u32> {
        if self.peek() <= max { Ok(self.peek()) } else { self.repair(WIDE, 0, max, journal) }
    }

    /// Repairs a word that is in `code`, XOR `key`, or reports that it cannot.
    #[inline(always)]
    pub(crate) fn repair(
        &self,
        code: Code,
        key: u32,
        max: u32,
        journal: &Journal<P>,
    ) -> Checked<u32> {
        let corrected = code.correct(self.bits() ^ key, max);
        let mut kind = FaultKind::DamagedBookkeeping;
        if let Some(value) = corrected {
            self.set_bits(code.encode(value) ^ key);
            kind = FaultKind::CorrectedBookkeeping;
        }
        journal.record(kind, address_of(self));
        corrected.ok_or(Damaged)
    }

    /// Repairs a word that should be `bits` and is not, or reports that it is too far from them.
    #[cold]
    #[inline(never)]
    pub(crate) fn repair_to(&self, bits: u32, journal: &Journal<P>) -> Checked {
        if !(self.bits() ^ bits).is_power_of_two() {
            return Err(journal.damaged(address_of(self)));
        }
        self.set_bits(bits);
        journal.record(FaultKind::CorrectedBookkeeping, address_of(self));
        Ok(())
    }

    /// The value of a word that nothing depends on. Damage past repair restarts it at 0.
    #[inline]
    pub(crate) fn read_or_restart(&self, journal: &Journal<P>) -> u32 {
        self.read(Self::MAX, journal).unwrap_or_else(|Damaged| {
            self.set(0);
            0
        })
    }

    /// Adds one to a counter, and saturates.
    #[inline(always)]
    pub(crate) fn count_one(&self, journal: &Journal<P>) {
        if self.read_compactly(Self::MAX, journal).is_err() {
            self.set(0);
        }
        self.count_one_unchecked();
    }

    /// As `count_one`, for a counter that was just repaired.
    #[inline(always)]
    pub(crate) fn count_one_unchecked(&self) {
        if self.bits() != Self::encode(Self::MAX) {
            self.add(1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Ecc, NoEcc};

    fn saturates<P: Protection>() {
        let (journal, word) = (Journal::<P>::new(), Word::<P>::new(Word::<P>::MAX - 1));
        (0..3).for_each(|_| word.count_one(&journal));
        assert_eq!(word.peek(), Word::<P>::MAX);
    }

    #[test]
    fn counters_saturate() {
        saturates::<Ecc>();
        saturates::<NoEcc>();
    }

    #[test]
    fn a_saturated_counter_survives_a_flip() {
        for bit in 0..32 {
            let (journal, word) = (Journal::<Ecc>::new(), Word::<Ecc>::new(multiplier::MAX));
            word.set_bits(word.bits() ^ (1 << bit));
            word.count_one(&journal);
            assert_eq!(word.peek(), multiplier::MAX);
            assert_eq!(journal.counts().corrected, 1);
        }
    }
}
