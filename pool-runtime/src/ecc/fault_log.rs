//! The counts of faults, and the last few of them.
//!
//! Only the lock hands a log out, so whatever takes a `&FaultLog` runs under its owner's lock.

#[cfg(feature = "inspect")]
mod dumped;

use core::{
    cell::Cell,
    sync::atomic::{AtomicU8, Ordering::Relaxed},
};

use super::{Protection, Word, address_of};
use crate::{
    Fault, FaultKind, FreeError,
    report::status::{Faults, RECENT_FAULTS},
};

const KIND_BITS: usize = 4;
/// The unannounced faults are counted in both halves of a byte, so that no flip makes one up.
const ONE_UNANNOUNCED: u8 = 0x11;

/// Bookkeeping at this address is damaged past repair. With ECC the log already says so.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Damaged(pub(crate) usize);

pub(crate) type Checked<T = ()> = Result<T, Damaged>;

impl From<Damaged> for Fault {
    fn from(Damaged(address): Damaged) -> Self {
        Self::new(FaultKind::DamagedBookkeeping, address)
    }
}

/// It is newest first and shifts, so it has no cursor to protect. It starts as zeros.
#[repr(C)]
pub(crate) struct FaultLog<P: Protection> {
    addresses: [Cell<usize>; RECENT_FAULTS],
    kinds: Cell<u16>,
    /// The only field that is read outside the lock.
    unannounced: AtomicU8,
    bad_frees: Word<P>,
    corrected_and_uncorrectable: P::IfEcc<[Word<P>; 2]>,
}

impl<P: Protection> FaultLog<P> {
    #[cfg(test)]
    pub(crate) fn for_tests() -> Self {
        // SAFETY: the fields are cells of integers.
        unsafe { core::mem::zeroed() }
    }

    /// # Safety
    ///
    /// `log` points to a log.
    #[inline]
    pub(crate) unsafe fn may_have_unannounced(log: *const Self) -> bool {
        // SAFETY: the field is atomic, so it needs no lock.
        unsafe { (*log).unannounced.load(Relaxed) != 0 }
    }

    #[cold]
    #[inline(never)]
    pub(crate) fn record(&self, kind: FaultKind, address: usize) {
        if P::ECC {
            self.repair_counter(self.counter_of(kind));
        }
        self.push(kind, address);
    }

    /// Without ECC only `check` finds damage, and it leaves the log as it is.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn damaged(&self, address: usize) -> Damaged {
        if P::ECC {
            self.record(FaultKind::DamagedBookkeeping, address);
        }
        Damaged(address)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn refuse_free(&self, error: FreeError, address: usize) -> FreeError {
        self.record(error.fault_kind(), address);
        error
    }

    fn counter_of(&self, kind: FaultKind) -> &Word<P> {
        match P::if_ecc(&self.corrected_and_uncorrectable) {
            Some([corrected, _]) if kind.is_correction() => corrected,
            Some([_, uncorrectable]) if kind.is_damage() => uncorrectable,
            _ => &self.bad_frees,
        }
    }

    fn push(&self, kind: FaultKind, address: usize) {
        self.record_uncounted(kind, address);
        self.counter_of(kind).count_one_unchecked();
    }

    /// For the kinds that a layer finds, and counts itself.
    #[inline(always)]
    pub(crate) fn record_uncounted(&self, kind: FaultKind, address: usize) {
        let [newest, middle, oldest] = &self.addresses;
        oldest.set(middle.replace(newest.replace(address)));
        self.kinds.set(self.kinds.get() << KIND_BITS | kind as u16);
        let unannounced = self.unannounced.load(Relaxed);
        self.unannounced.store(unannounced.saturating_add(ONE_UNANNOUNCED), Relaxed);
    }

    /// `Word::count` would call back into `record`; this keeps the runtime free of recursion.
    fn repair_counter(&self, counter: &Word<P>) {
        if let Some(kind) = counter.repair_count() {
            self.push(kind, address_of(counter));
        }
    }

    pub(crate) fn repair_counters(&self) {
        self.repair_counter(&self.bad_frees);
        if let Some([corrected, uncorrectable]) = P::if_ecc(&self.corrected_and_uncorrectable) {
            self.repair_counter(uncorrectable);
            self.repair_counter(corrected);
        }
    }

    /// The counts, and the last few faults, oldest first.
    pub(crate) fn snapshot(&self) -> Faults {
        self.repair_counters();
        let mut faults = Faults { bad_frees: self.bad_frees.peek() as usize, ..Faults::default() };
        if let Some([corrected, uncorrectable]) = P::if_ecc(&self.corrected_and_uncorrectable) {
            faults.corrected = corrected.peek() as usize;
            faults.uncorrectable = uncorrectable.peek() as usize;
        }
        for fault in (0..RECENT_FAULTS).rev().filter_map(|age| self.entry(age)) {
            // The log and the vector have one length.
            let _ = faults.recent.push(fault);
        }
        faults
    }

    /// A number that changes with every fault, until the counters saturate.
    #[inline]
    pub(crate) fn stamp(&self) -> u32 {
        let counters = P::if_ecc(&self.corrected_and_uncorrectable);
        counters.map_or(0, |[corrected, damaged]| corrected.bits().wrapping_add(damaged.bits()))
    }

    pub(crate) fn newest_address(&self) -> usize {
        self.addresses[0].get()
    }

    /// Runs `f`, and returns with its result how many bits it corrected and how much damage it found.
    #[inline]
    pub(crate) fn watch<R>(&self, f: impl FnOnce() -> R) -> (R, [usize; 2]) {
        let (before, mut found) = (self.unannounced.load(Relaxed), [0; 2]);
        self.unannounced.store(0, Relaxed);
        let result = f();
        let new = self.unannounced.load(Relaxed);
        for age in 0..usize::from(new / ONE_UNANNOUNCED) {
            let is_correction = self.entry(age).is_none_or(|fault| fault.kind().is_correction());
            found[usize::from(!is_correction)] += 1;
        }
        self.unannounced.store(before.saturating_add(new), Relaxed);
        (result, found)
    }

    /// A fault that fell off the end has lost its address, and has the kind of the last that did.
    fn entry(&self, age: usize) -> Option<Fault> {
        let code = self.kinds.get() >> (KIND_BITS * age.min(RECENT_FAULTS)) & 0xF;
        let address = self.addresses.get(age).map_or(0, Cell::get);
        Some(Fault::new(FaultKind::from_code(code as u8)?, address))
    }

    /// The oldest fault that the hook has not seen.
    pub(crate) fn take_unannounced(&self) -> Option<Fault> {
        let twice = self.unannounced.load(Relaxed);
        let count = twice & (twice >> 4);
        self.unannounced.store(count.saturating_sub(1) * ONE_UNANNOUNCED, Relaxed);
        self.entry(usize::from(count.checked_sub(1)?))
    }
}
