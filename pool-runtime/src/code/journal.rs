//! The counts of faults, and the last few of them.

use core::cell::Cell;

use super::{Protection, Word, address_of, multiplier};
use crate::{Fault, FaultKind, FreeError};

pub(crate) const RECENT_FAULTS: usize = 3;

/// Marks a logged fault that the hook has not seen. It is a whole nibble, so that no single flip
/// makes up an event.
const UNANNOUNCED: u8 = 0xF0;

/// Bookkeeping is damaged past repair. The journal already says where.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Damaged;

pub(crate) type Checked<T = ()> = Result<T, Damaged>;

#[derive(Clone, Copy)]
pub(crate) struct Counts {
    pub(crate) corrected: usize,
    pub(crate) uncorrectable: usize,
    pub(crate) bad_frees: usize,
}

/// The log is newest first and shifts, so it has no cursor to protect. It decides nothing.
#[repr(C)]
pub(crate) struct Journal<P: Protection> {
    addresses: [Cell<usize>; RECENT_FAULTS],
    codes: [Cell<u8>; RECENT_FAULTS],
    bad_frees: Word<P>,
    corrected_and_uncorrectable: P::IfEcc<[Word<P>; 2]>,
}

impl<P: Protection> Journal<P> {
    pub(crate) fn new() -> Self {
        Self {
            addresses: Default::default(),
            codes: Default::default(),
            bad_frees: Word::new(0),
            corrected_and_uncorrectable: P::new_if_ecc([Word::new(0), Word::new(0)]),
        }
    }

    #[cold]
    #[inline(never)]
    pub(crate) fn record(&self, kind: FaultKind, address: usize) {
        self.repair_counter(self.counter_of(kind));
        self.log(kind, address);
    }

    #[inline(always)]
    pub(crate) fn damaged(&self, address: usize) -> Damaged {
        self.record(FaultKind::DamagedBookkeeping, address);
        Damaged
    }

    #[inline(always)]
    pub(crate) fn refuse_free(&self, error: FreeError, address: usize) -> FreeError {
        self.record(error.fault_kind(), address);
        error
    }

    /// Without ECC only bad frees reach an owner's journal, so there is one counter.
    fn counter_of(&self, kind: FaultKind) -> &Word<P> {
        match P::if_ecc(&self.corrected_and_uncorrectable) {
            Some([corrected, _]) if kind.is_correction() => corrected,
            Some([_, uncorrectable]) if kind.is_damage() => uncorrectable,
            _ => &self.bad_frees,
        }
    }

    #[inline(never)]
    fn log(&self, kind: FaultKind, address: usize) {
        let (mut code, mut address) = (kind as u8 | UNANNOUNCED, address);
        for (older_code, older_address) in self.codes.iter().zip(&self.addresses) {
            code = older_code.replace(code);
            address = older_address.replace(address);
        }
        self.counter_of(kind).count_one_unchecked();
    }

    /// `Word::read` would call back into `record`; this keeps the runtime free of recursion.
    fn repair_counter(&self, counter: &Word<P>) -> Option<FaultKind> {
        if !P::ECC || counter.peek() <= multiplier::MAX {
            return None;
        }
        let (value, kind) = match multiplier::WIDE.correct(counter.bits(), multiplier::MAX) {
            Some(value) => (value, FaultKind::CorrectedBookkeeping),
            None => (0, FaultKind::DamagedBookkeeping),
        };
        counter.set(value);
        self.log(kind, address_of(counter));
        Some(kind)
    }

    /// Repairs the counters. Returns how many were corrected, and how many were past repair.
    pub(crate) fn scrub(&self) -> (usize, usize) {
        let more = P::if_ecc(&self.corrected_and_uncorrectable).into_iter().flatten();
        let found = more.chain([&self.bad_frees]).filter_map(|word| self.repair_counter(word));
        found.fold((0, 0), |(corrected, lost), kind| {
            if kind.is_correction() { (corrected + 1, lost) } else { (corrected, lost + 1) }
        })
    }

    /// Repairs the counters and reads them.
    pub(crate) fn counts(&self) -> Counts {
        self.scrub();
        let mut counts = Counts { corrected: 0, uncorrectable: 0, bad_frees: 0 };
        if let Some([corrected, uncorrectable]) = P::if_ecc(&self.corrected_and_uncorrectable) {
            counts.corrected = corrected.peek() as usize;
            counts.uncorrectable = uncorrectable.peek() as usize;
        }
        counts.bad_frees = self.bad_frees.peek() as usize;
        counts
    }

    fn entry(&self, age: usize) -> Option<Fault> {
        let kind = FaultKind::from_code(self.codes.get(age)?.get() & !UNANNOUNCED)?;
        Some(Fault::new(kind, self.addresses.get(age)?.get()))
    }

    /// The last few faults, oldest first.
    pub(crate) fn recent(&self) -> impl Iterator<Item = Fault> {
        (0..RECENT_FAULTS).rev().filter_map(|age| self.entry(age))
    }

    /// The damage that the last [`Damaged`] stands for.
    pub(crate) fn latest_damage(&self) -> Fault {
        let logged = self.recent().filter(|fault| fault.kind().is_damage()).last();
        logged.unwrap_or(Fault::new(FaultKind::DamagedBookkeeping, address_of(self)))
    }

    #[inline(always)]
    pub(crate) fn has_unannounced(&self) -> bool {
        self.codes[0].get() >= UNANNOUNCED
    }

    /// The oldest fault that the hook has not seen.
    pub(crate) fn take_unannounced(&self) -> Option<Fault> {
        let mut oldest_first = self.codes.iter().enumerate().rev();
        let (age, code) = oldest_first.find(|(_, code)| code.get() >= UNANNOUNCED)?;
        code.set(code.get() & !UNANNOUNCED);
        self.entry(age)
    }

    /// Runs `f` against `fresh`, an empty journal, then takes over and returns what `f` recorded there.
    #[inline]
    pub(crate) fn watch<R>(&self, fresh: &Self, f: impl FnOnce(&Self) -> R) -> (R, Option<Counts>) {
        let result = f(fresh);
        (result, fresh.has_unannounced().then(|| self.absorb(fresh)))
    }

    #[cold]
    fn absorb(&self, found: &Self) -> Counts {
        let counts = found.counts();
        let logged = |is: fn(FaultKind) -> bool| found.recent().filter(|f| is(f.kind())).count();
        // Faults that fell off the end of the short log keep their count, but not their address.
        for _ in logged(FaultKind::is_correction)..counts.corrected {
            self.record(FaultKind::CorrectedBookkeeping, 0);
        }
        for _ in logged(FaultKind::is_damage)..counts.uncorrectable {
            self.record(FaultKind::DamagedBookkeeping, 0);
        }
        found.recent().for_each(|fault| self.record(fault.kind(), fault.address()));
        counts
    }

    /// Runs a `check` walk and names the first damage. Without ECC the journal stays as it is.
    pub(crate) fn inspect(&self, walk: impl FnOnce(&Self) -> Checked) -> Result<(), Fault> {
        let scratch = Self::new();
        let journal = if P::ECC { self } else { &scratch };
        walk(journal).map_err(|Damaged| journal.latest_damage())
    }
}
