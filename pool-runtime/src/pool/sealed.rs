//! Units of sealed values. They are touched only here, under the lock, one at a time, so the
//! scrubber can work behind their owner's back.

use core::{cell::Cell, ptr::NonNull, slice};

use super::LockedPool;
use crate::{
    Fault, FaultKind,
    copy::copy_words,
    ecc::{
        FaultLog, Protection,
        hamming::{self, Diagnosis, UNIT_BYTES},
        tag,
    },
};

/// One unit of a block, while the lock is held.
pub(crate) struct Unit<'a, P: Protection> {
    words: NonNull<u32>,
    len: usize,
    tag: &'a Cell<u16>,
    log: &'a FaultLog<P>,
}

impl<'a, P: Protection> LockedPool<'a, P> {
    /// # Safety
    ///
    /// The pool has ECC and is sealable, the unit exists, and either the caller owns the block or
    /// the unit's tag is sealed. No reference points into the unit.
    #[inline(always)]
    pub(crate) unsafe fn unit(&self, index: u32, unit: u32) -> Unit<'a, P> {
        let start = unit as usize * UNIT_BYTES;
        Unit {
            // SAFETY: the unit starts inside its block.
            words: unsafe { self.block(index).add(start) }.cast(),
            len: self.shape.unit_words(unit),
            // SAFETY: the unit exists.
            tag: unsafe { self.tag(index, unit) },
            log: self.log,
        }
    }

    /// Checks a unit, if there is such a one and it is sealed.
    #[inline(always)]
    pub(crate) fn scrub_sealed(&self, index: u32, unit: u32) {
        let exists = self.shape.is_sealable()
            && index < self.shape.count()
            && unit < self.shape.tags_per_block();
        // SAFETY: the unit exists.
        if P::ECC && exists && tag::is_sealed(unsafe { self.tag(index, unit) }.get()) {
            // SAFETY: the unit is sealed, so it was stored, and nothing borrows it.
            let _counted = unsafe { self.unit(index, unit).verify() };
        }
    }
}

impl<P: Protection> Unit<'_, P> {
    /// Repairs the unit if need be, and returns its words, which are good until the lock is left.
    ///
    /// # Safety
    ///
    /// The unit was stored, and not released since.
    #[inline(always)]
    pub(crate) unsafe fn verify(&self) -> Result<NonNull<u32>, Fault> {
        // SAFETY: every word of such a unit is initialised, and the lock keeps writers out.
        let words = unsafe { slice::from_raw_parts(self.words.as_ptr(), self.len) };
        let difference = hamming::tag_of(words) ^ self.tag.get();
        if difference == 0 || repair(self.words, self.len, self.tag, difference, self.log) {
            Ok(self.words)
        } else {
            Err(Fault::new(FaultKind::DamagedValue, self.words.addr().get()))
        }
    }

    /// Overwrites the whole unit. `tag` was computed from `words`, outside the lock.
    #[inline(always)]
    pub(crate) fn store(&self, words: &[u32; hamming::UNIT_WORDS], tag: u16) {
        // SAFETY: a unit has at most `UNIT_WORDS` words, and no reference points into it.
        unsafe { copy_words(NonNull::from(words).cast(), self.words, self.len) };
        self.tag.set(tag);
    }

    /// Takes the unit out of the scrubber's sight. `first` is whether it starts its block.
    #[inline(always)]
    pub(crate) fn release(&self, first: bool) {
        self.tag.set(if first { tag::USED } else { tag::BLANK });
    }
}

/// Returns whether the unit is whole again. A dead unit is counted once.
#[cold]
#[inline(never)]
fn repair<P: Protection>(
    words: NonNull<u32>,
    len: usize,
    tag: &Cell<u16>,
    difference: u16,
    log: &FaultLog<P>,
) -> bool {
    if tag::at_most_one_bit(tag.get() ^ tag::DEAD) {
        return false;
    }
    let (kind, address) = match hamming::diagnose(difference, len) {
        Diagnosis::TagFlip => {
            tag.set(tag.get() ^ difference);
            (FaultKind::CorrectedValue, words)
        }
        Diagnosis::DataFlip { word, bit } => {
            // SAFETY: `diagnose` names a word below `len`.
            let word = unsafe { words.add(word) };
            // SAFETY: the word is initialised, and the lock is held.
            unsafe { word.write(word.read() ^ (1 << bit)) };
            (FaultKind::CorrectedValue, word)
        }
        Diagnosis::PastRepair => {
            tag.set(tag::DEAD);
            (FaultKind::DamagedValue, words)
        }
    };
    log.record(kind, address.addr().get());
    kind.is_correction()
}
