//! A number of bookkeeping that needs all 32 bits, so with ECC it is kept three times.

#![forbid(unsafe_code)]

use core::cell::Cell;

use super::{FaultLog, Protection, address_of};
use crate::FaultKind;

#[repr(C)]
pub(crate) struct Voted<P: Protection> {
    first: Cell<u32>,
    others: P::IfEcc<[Cell<u32>; 2]>,
}

/// Each bit as at least two of them have it.
#[inline(always)]
pub(crate) const fn majority(a: u32, b: u32, c: u32) -> u32 {
    a & b | c & (a | b)
}

#[cfg(test)]
impl Voted<crate::Ecc> {
    pub(crate) fn for_tests() -> Self {
        Self { first: Cell::new(0), others: <_>::default() }
    }
}

impl<P: Protection> Voted<P> {
    /// The value, repaired if need be. Two copies that agree are trusted.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn get(&self, log: &FaultLog<P>) -> u32 {
        match P::if_ecc(&self.others) {
            Some([second, _]) if second.get() != self.first.get() => self.check(log),
            _ => self.first.get(),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn set(&self, value: u32) {
        self.first.set(value);
        if let Some([second, third]) = P::if_ecc(&self.others) {
            second.set(value);
            third.set(value);
        }
    }

    /// The value, unless it needs a repair.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn peek(&self) -> Option<u32> {
        let value = self.first.get();
        P::if_ecc(&self.others).is_none_or(|[second, _]| second.get() == value).then_some(value)
    }

    /// False only if the value is sure to be at least `least`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn may_be_below(&self, least: u32) -> bool {
        self.first.get() < least
            || P::if_ecc(&self.others).is_some_and(|[second, _]| second.get() < least)
    }

    /// Adds to each copy without a check. One that was wrong stays so, and is outvoted later.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn step(&self, amount: i32) {
        self.first.set(self.first.get().wrapping_add_signed(amount));
        if let Some([second, third]) = P::if_ecc(&self.others) {
            second.set(second.get().wrapping_add_signed(amount));
            third.set(third.get().wrapping_add_signed(amount));
        }
    }

    /// As `get`, but it looks at all three.
    #[cold]
    #[inline(never)]
    pub(crate) fn check(&self, log: &FaultLog<P>) -> u32 {
        let Some([second, third]) = P::if_ecc(&self.others) else { return self.first.get() };
        let (copies, mut wrong) = ([&self.first, second, third], None);
        let value = majority(self.first.get(), second.get(), third.get());
        for copy in copies.into_iter().filter(|copy| copy.get() != value) {
            let kind = if wrong.is_none() {
                FaultKind::CorrectedBookkeeping
            } else {
                FaultKind::DamagedBookkeeping
            };
            wrong = Some((kind, address_of(copy)));
        }
        if let Some((kind, address)) = wrong {
            self.set(value);
            log.record(kind, address);
        }
        value
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Ecc;

    #[test]
    fn any_damage_to_one_copy_is_repaired_and_to_two_is_reported() {
        for (hit, outcome) in
            [(&[0][..], (1, 0)), (&[1], (1, 0)), (&[2], (1, 0)), (&[0, 2], (0, 1))]
        {
            let (log, voted) = (FaultLog::for_tests(), Voted::<Ecc>::for_tests());
            voted.set(0xC000_0001);
            let copies = [&voted.first, &voted.others[0], &voted.others[1]];
            hit.iter().for_each(|&at| copies[at].set(copies[at].get() ^ 0xFF << (8 * at)));
            assert_eq!((voted.get(&log), voted.check(&log)), (0xC000_0001, 0xC000_0001));
            assert_eq!((log.snapshot().corrected, log.snapshot().uncorrectable), outcome);
        }
    }
}
