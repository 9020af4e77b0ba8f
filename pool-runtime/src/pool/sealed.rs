//! Units of sealed values. They are touched only here, under the lock, one at a time, so the
//! scrubber can work behind their owner's back.
//!
//! A repair takes two locks: one finds a mismatch, and the next acts on its diagnosis if the
//! mismatch is still the same.

use core::{cell::Cell, ptr::NonNull, slice};

use super::LockedPool;
use crate::{
    Fault, FaultKind,
    ecc::{
        FaultLog, Protection,
        seal::{Diagnosis, Mismatch, Repairs, Seal, UNIT_BYTES},
        tag::{self, Reading},
    },
    platform::copy::{WORD_BYTES, copy_words},
};

/// One unit of a block, while the lock is held.
pub(crate) struct Unit<'a, P: Protection> {
    words: NonNull<u32>,
    len: usize,
    tag: &'a Cell<u16>,
    /// Under `Repairs::Bursts` it is 0 unless the unit is sealed.
    check_word: &'a Cell<u32>,
    log: &'a FaultLog<P>,
    repairs: Repairs,
}

/// Why a unit is not whole.
pub(crate) enum Unsound {
    /// It is past repair, which has been counted.
    Dead(Fault),
    /// Leave the lock, and come back with a [`Finding`].
    Undiagnosed(Mismatch),
}

/// A diagnosis, and what it holds for.
#[derive(Clone, Copy)]
pub(crate) struct Finding(Mismatch, Diagnosis);

/// Runs `attempt`, which takes the lock, until it needs no diagnosis.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn with_diagnosis<R>(
    mut attempt: impl FnMut(Option<Finding>) -> Result<R, Unsound>,
) -> Result<R, Fault> {
    let mut finding = None;
    loop {
        match attempt(finding) {
            Ok(result) => return Ok(result),
            Err(Unsound::Dead(fault)) => return Err(fault),
            Err(Unsound::Undiagnosed(mismatch)) => {
                finding = Some(Finding(mismatch, mismatch.diagnose()));
            }
        }
    }
}

impl<'a, P: Protection> LockedPool<'a, P> {
    /// # Safety
    ///
    /// The pool is sealable, and has that unit. `check_words` has a word for each of its tags, and the same
    /// lock guards them. The unit's bytes are touched only if the caller owns the block, or the unit is
    /// sealed, and then no reference points into it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) unsafe fn unit(
        &self,
        (index, unit): (u32, u32),
        check_words: NonNull<Cell<u32>>,
        repairs: Repairs,
    ) -> Unit<'a, P> {
        debug_assert!(self.shape.is_sealable());
        let slot = unit as usize * self.shape.count() as usize + index as usize;
        // SAFETY: the unit starts inside its block, and has its tag and its check word.
        unsafe {
            Unit {
                words: self.block(index).add(unit as usize * UNIT_BYTES).cast(),
                len: self.shape.unit_words(unit),
                tag: self.tag(index, unit),
                check_word: check_words.add(slot).as_ref(),
                log: self.log,
                repairs,
            }
        }
    }
}

/// Every `unsafe fn` here asks for a unit that was stored, and not released since. `used` is how many
/// of its bytes the value has, from 1 on. The rest is padding, which is stored as zeros.
impl<P: Protection> Unit<'_, P> {
    /// The same unit of a value that starts so many bytes into its block, and has `bytes` of this.
    #[inline]
    pub(crate) unsafe fn inset(self, offset: usize, bytes: usize) -> Self {
        // SAFETY: the caller keeps those bytes inside the block.
        let words = if bytes > 0 { unsafe { self.words.byte_add(offset) } } else { self.words };
        Self { words, len: bytes / WORD_BYTES, ..self }
    }

    /// Checks the unit if it is sealed. Otherwise it need not have been stored.
    #[inline]
    pub(crate) unsafe fn scrub(&self, finding: Option<Finding>) -> Result<(), Unsound> {
        // SAFETY: if it is sealed, it was stored and nothing borrows it.
        unsafe {
            if !self.is_sealed() || self.is_whole(self.len * WORD_BYTES) {
                return Ok(());
            }
            self.repair(None, finding)
        }
    }

    /// Its words, which are good until the lock is left.
    #[inline(always)]
    pub(crate) const fn start(&self) -> NonNull<u32> {
        self.words
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn words(&self) -> &[u32] {
        // SAFETY: every word of such a unit is initialised, and the lock keeps writers out.
        unsafe { slice::from_raw_parts(self.words.as_ptr(), self.len) }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn matches(&self, seal: Seal) -> bool {
        seal.residue == self.check_word.get() && seal.tag() == self.tag.get()
    }

    fn mismatch(&self, computed: Seal) -> Mismatch {
        let (check_word, tag) = (self.check_word.get(), self.tag.get());
        Mismatch { computed, check_word, tag, words: self.len as u8, repairs: self.repairs }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn set_seal(&self, seal: Seal) {
        self.check_word.set(seal.residue);
        self.tag.set(seal.tag());
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn is_padding_clear(&self, used: usize) -> bool {
        // SAFETY: the unit is sealed, so its words are initialised.
        match unsafe { self.words() }.get(used / WORD_BYTES..) {
            Some([first, rest @ ..]) => {
                let first = u32::from_le(*first) >> (used % WORD_BYTES * 8);
                rest.iter().fold(first, |bits, word| bits | word) == 0
            }
            _ => true,
        }
    }

    /// The padding is checked apart, as damage there may have led the scrubber to a wrong repair.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) unsafe fn is_whole(&self, used: usize) -> bool {
        // SAFETY: the unit is sealed, so its words are initialised.
        unsafe { self.matches(Seal::of(self.words())) && self.is_padding_clear(used) }
    }

    /// Whether its tag could be a sealed unit's, however damaged.
    pub(crate) fn may_be_sealed(&self) -> bool {
        !matches!(tag::classify(self.tag.get()), Reading::State(state) if state != tag::DEAD)
    }

    pub(crate) fn is_sealed(&self) -> bool {
        tag::is_sealed(self.tag.get())
    }

    /// Overwrites the whole unit. `seal` was computed from the words, outside the lock.
    ///
    /// # Safety
    ///
    /// `from` has as many words as the unit, and is no part of it. It need not have been stored.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) unsafe fn store(&self, from: NonNull<u32>, seal: Seal) {
        // SAFETY: no reference points into the unit.
        unsafe { copy_words::<u32, u32>(from, self.words, self.len) };
        self.set_seal(seal);
    }

    /// Takes the unit out of the scrubber's sight. `first` is whether it starts its block.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn release(&self, first: bool) {
        self.check_word.set(0);
        self.tag.set(if first { tag::USED } else { tag::UNUSED });
    }

    /// Undoes a burst that has spoilt the form of a sealed unit's tag, and says whether it did. This comes
    /// before any step that would give a doubtful tag up. The unit need not have been stored.
    pub(crate) unsafe fn restore_tag(&self) -> bool {
        if self.repairs != Repairs::Bursts
            || !tag::is_malformed(self.tag.get())
            || self.check_word.get() == 0
        {
            return false;
        }
        // SAFETY: by its check word it is sealed, so its words are initialised.
        let seal = Seal::of(unsafe { self.words() });
        let is_confirmed = self.mismatch(seal).is_in_check_bits();
        if is_confirmed {
            self.set_seal(seal);
            self.record_correction(0);
        }
        is_confirmed
    }

    fn record_correction(&self, byte: usize) {
        let word = self.words.addr().get() + byte / WORD_BYTES * WORD_BYTES;
        self.log.record(FaultKind::CorrectedValue, word);
    }

    /// Gives the unit up. `is_new` is whether that is still to be counted.
    fn kill(&self, tag: u16, is_new: bool) -> Unsound {
        let fault = Fault::new(FaultKind::DamagedValue, self.words.addr().get());
        self.tag.set(tag);
        if is_new {
            self.log.record(fault.kind(), fault.address());
        }
        Unsound::Dead(fault)
    }

    /// Repairs a unit that is not whole. Only its owner knows `used`.
    #[cold]
    #[inline(never)]
    pub(crate) unsafe fn repair(
        &self,
        used: Option<usize>,
        finding: Option<Finding>,
    ) -> Result<(), Unsound> {
        // SAFETY: the unit was stored.
        unsafe { self.restore_tag() };
        if tag::at_most_one_bit(self.tag.get() ^ tag::DEAD) {
            return Err(self.kill(tag::DEAD, false));
        }
        // SAFETY: the unit is sealed, so its words are initialised.
        let computed = unsafe {
            if let Some(used) = used.filter(|&used| !self.is_padding_clear(used)) {
                self.words.cast::<u8>().add(used).write_bytes(0, self.len * WORD_BYTES - used);
                self.record_correction(used);
                if tag::is_counted(self.tag.get()) {
                    self.tag.set(self.tag.get() ^ tag::COUNTED);
                }
            }
            Seal::of(self.words())
        };
        if tag::is_counted(self.tag.get()) {
            // If the rest is whole, it was not the scrubber that turned those two bits over.
            self.tag.set(self.tag.get() ^ tag::COUNTED);
            return Err(self.kill(tag::DEAD, self.matches(computed)));
        }
        let mismatch = self.mismatch(computed);
        let corrected = match finding {
            _ if self.matches(computed) => return Ok(()),
            Some(Finding(seen, diagnosis)) if seen == mismatch => match diagnosis {
                Diagnosis::CheckBits => {
                    self.set_seal(computed);
                    Some(0)
                }
                // SAFETY: the unit is sealed, and the diagnosis is of its present words.
                Diagnosis::Data { bit, error } => unsafe { self.undo(computed, used, bit, error) },
                Diagnosis::PastRepair => None,
            },
            _ => return Err(Unsound::Undiagnosed(mismatch)),
        };
        let Some(byte) = corrected else {
            let counted = self.tag.get() ^ tag::COUNTED;
            let may_be_padding = used.is_none() && tag::is_counted(counted);
            return Err(self.kill(if may_be_padding { counted } else { tag::DEAD }, true));
        };
        self.record_correction(byte);
        Ok(())
    }

    /// Returns the first byte that it corrected, unless the error cannot lie inside the value, the hash
    /// does not confirm it, or the cells will not take the correction.
    unsafe fn undo(
        &self,
        seal: Seal,
        used: Option<usize>,
        bit: usize,
        error: i32,
    ) -> Option<usize> {
        let (first, shift) = (bit / 8, bit % 8);
        let end = used.unwrap_or(self.len * WORD_BYTES).min(first + 2);
        let (bytes, mut old) = (self.words.cast::<u8>(), [0; 2]);
        // SAFETY: each byte is below `end`, so inside the unit, and the lock is held.
        (first..end).zip(&mut old).for_each(|(at, byte)| *byte = unsafe { bytes.add(at).read() });
        let damaged = (u16::from_le_bytes(old) >> shift) as u8;
        let change = u16::from(damaged ^ u8::try_from(i32::from(damaged) - error).ok()?) << shift;
        let new = (u16::from_le_bytes(old) ^ change).to_le_bytes();
        let repaired = seal.with_byte(first, old[0], new[0]).with_byte(first + 1, old[1], new[1]);
        if u32::from(change) >> (8 * end.saturating_sub(first)) != 0
            || !self.repairs.covers(change.into())
            || repaired.tag() != self.tag.get()
        {
            return None;
        }
        for (at, byte) in (first..end).zip(new) {
            // SAFETY: as above.
            unsafe {
                bytes.add(at).write_volatile(byte);
                (bytes.add(at).read_volatile() == byte).then_some(())?;
            }
        }
        Some(first)
    }
}
