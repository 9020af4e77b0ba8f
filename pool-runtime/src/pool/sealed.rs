//! Units of sealed values. They are touched only here, under the lock, one at a time, so the
//! scrubber can work behind their owner's back.
//!
//! A repair takes two locks: one finds a mismatch, and the next acts on its diagnosis if the
//! mismatch is still the same. Check words, where the code has them, follow the pool's tags.

use core::{cell::Cell, marker::PhantomData, ptr::NonNull, slice};

use super::LockedPool;
use crate::{
    Fault, FaultKind,
    ecc::{
        FaultLog, Protection,
        burst::is_burst,
        code::{Code, Diagnosis, Mismatch, UNIT_BYTES},
        tag::{self, Reading},
    },
    platform::copy::{WORD_BYTES, copy_words},
};

/// One unit of a block, while the lock is held.
pub(crate) struct Unit<'a, P: Protection, C> {
    words: NonNull<u32>,
    len: usize,
    tag: &'a Cell<u16>,
    /// Only if the code has check words. It is 0 unless the unit is sealed.
    check_word: NonNull<Cell<[u8; 4]>>,
    log: &'a FaultLog<P>,
    code: PhantomData<C>,
}

/// Why a unit is not whole.
pub(crate) enum Unsound {
    /// It is past repair, which has been counted.
    Dead(Fault),
    /// Leave the lock, and come back with a [`Finding`].
    Undiagnosed(Mismatch, usize),
}

/// A diagnosis, and what it holds for.
#[derive(Clone, Copy)]
pub(crate) struct Finding(Mismatch, Diagnosis);

/// Runs `attempt`, which takes the lock, until it needs no diagnosis.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn with_diagnosis<C: Code, R>(
    mut attempt: impl FnMut(Option<Finding>) -> Result<R, Unsound>,
) -> Result<R, Fault> {
    let mut finding = None;
    loop {
        match attempt(finding) {
            Ok(result) => return Ok(result),
            Err(Unsound::Dead(fault)) => return Err(fault),
            Err(Unsound::Undiagnosed(mismatch, words)) => {
                finding = Some(Finding(mismatch, C::diagnose(mismatch, words)));
            }
        }
    }
}

/// Every `unsafe fn` here asks for a sealable pool with ECC, whose tags were laid out for `C`.
impl<'a, P: Protection> LockedPool<'a, P> {
    /// # Safety
    ///
    /// The unit exists. Its bytes are touched only if the caller owns the block, or the unit's tag
    /// is sealed, and then no reference points into it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) unsafe fn unit<C: Code>(&self, index: u32, unit: u32) -> Unit<'a, P, C> {
        let slot = unit as usize * self.shape.count() as usize + index as usize;
        let check_word = if C::HAS_CHECK_WORD { self.shape.tags() + 2 * slot } else { 0 };
        // SAFETY: the unit starts inside its block, and has its tag and any check word.
        unsafe {
            Unit {
                words: self.block(index).add(unit as usize * UNIT_BYTES).cast(),
                len: self.shape.unit_words(unit),
                tag: self.tag(index, unit),
                check_word: self.tags.add(check_word).cast(),
                log: self.log,
                code: PhantomData,
            }
        }
    }

    /// Undoes a burst in the tag at `slot`, if there is such a tag and a check word confirms it.
    /// This comes before any step that would give a doubtful tag up. Says whether it did.
    #[inline]
    pub(crate) unsafe fn restore_tag<C: Code>(&self, slot: u32) -> bool {
        let count = self.shape.count().max(1);
        // SAFETY: the unit exists, and its bytes are not touched.
        C::HAS_CHECK_WORD
            && (slot as usize) < self.shape.tags()
            && unsafe { self.unit::<C>(slot % count, slot / count) }.restore_tag()
    }

    /// For a pool that is being reset.
    #[inline]
    pub(crate) unsafe fn clear_check_words<C: Code>(&self) {
        if C::HAS_CHECK_WORD {
            // SAFETY: each tag has a check word of twice its size, and they are cells.
            unsafe { self.tags.add(self.shape.tags()).write_bytes(0, 2 * self.shape.tags()) };
        }
    }
}

/// Every `unsafe fn` here asks for a unit that was stored, and not released since. `used` is how many
/// of its bytes the value has, from 1 on. The rest is padding, which is stored as zeros.
impl<P: Protection, C: Code> Unit<'_, P, C> {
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
    unsafe fn words(&self, len: usize) -> &[u32] {
        // SAFETY: every word of such a unit is initialised, and the lock keeps writers out.
        unsafe { slice::from_raw_parts(self.words.as_ptr(), len.min(self.len)) }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn check_bits(&self) -> u32 {
        if C::HAS_CHECK_WORD {
            // SAFETY: with this code the unit has one.
            u32::from_le_bytes(unsafe { self.check_word.as_ref() }.get())
        } else {
            self.tag.get().into()
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn set_check_bits(&self, bits: u32) {
        if C::HAS_CHECK_WORD {
            // SAFETY: with this code the unit has one.
            unsafe { self.check_word.as_ref() }.set(bits.to_le_bytes());
        }
        self.tag.set(if C::HAS_CHECK_WORD { tag::SEALED } else { bits as u16 });
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn is_padding_clear(&self, used: usize) -> bool {
        // SAFETY: the unit is sealed, so its words are initialised.
        match unsafe { self.words(self.len) }.get(used / WORD_BYTES..) {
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
        let summed = if C::IGNORES_TRAILING_ZEROS { used.div_ceil(WORD_BYTES) } else { self.len };
        // SAFETY: the unit is sealed, so its words are initialised.
        unsafe {
            C::check_bits(self.words(summed)) == self.check_bits()
                && (!C::HAS_CHECK_WORD || self.tag.get() == tag::SEALED)
                && self.is_padding_clear(used)
        }
    }

    /// Whether its tag could be a sealed unit's, however damaged.
    pub(crate) fn may_be_sealed(&self) -> bool {
        !matches!(tag::classify(self.tag.get()), Reading::State(state) if state != tag::DEAD)
    }

    pub(crate) fn is_sealed(&self) -> bool {
        tag::is_sealed(self.tag.get())
    }

    /// Overwrites the whole unit. `check_bits` were computed from the words, outside the lock.
    ///
    /// # Safety
    ///
    /// `from` has as many words as the unit, and is no part of it. It need not have been stored.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) unsafe fn store(&self, from: NonNull<u32>, check_bits: u32) {
        // SAFETY: no reference points into the unit.
        unsafe { copy_words::<u32, u32>(from, self.words, self.len) };
        self.set_check_bits(check_bits);
    }

    /// Takes the unit out of the scrubber's sight. `first` is whether it starts its block.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn release(&self, first: bool) {
        self.set_check_bits(0);
        self.tag.set(if first { tag::USED } else { tag::UNUSED });
    }

    fn restore_tag(&self) -> bool {
        let is_confirmed =
            is_burst((self.tag.get() ^ tag::SEALED).into()) && self.check_bits() != 0;
        if is_confirmed {
            self.tag.set(tag::SEALED);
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
            C::check_bits(self.words(self.len))
        };
        if tag::is_counted(self.tag.get()) {
            // If the rest is whole, it was not the scrubber that turned those two bits over.
            self.tag.set(self.tag.get() ^ tag::COUNTED);
            return Err(self.kill(tag::DEAD, computed == self.check_bits()));
        } else if C::HAS_CHECK_WORD && self.tag.get() != tag::SEALED && !self.restore_tag() {
            return Err(self.kill(tag::DEAD, true));
        }
        let mismatch = Mismatch { computed, stored: self.check_bits() };
        let corrected = match finding {
            _ if computed == mismatch.stored => return Ok(()),
            Some(Finding(seen, diagnosis)) if seen == mismatch => match diagnosis {
                Diagnosis::CheckBits => {
                    self.set_check_bits(computed);
                    Some(0)
                }
                // SAFETY: the unit is sealed, and the diagnosis is of its present words.
                Diagnosis::Data { bit, error } => unsafe { self.undo(used, bit, error) },
                Diagnosis::PastRepair => None,
            },
            _ => return Err(Unsound::Undiagnosed(mismatch, self.len)),
        };
        let Some(byte) = corrected else {
            let counted = self.tag.get() ^ tag::COUNTED;
            let may_be_padding = used.is_none() && tag::is_counted(counted);
            return Err(self.kill(if may_be_padding { counted } else { tag::DEAD }, true));
        };
        self.record_correction(byte);
        Ok(())
    }

    /// Returns the first byte that it corrected, unless the error cannot lie inside the value, or
    /// the cells will not take the correction.
    unsafe fn undo(&self, used: Option<usize>, bit: usize, error: i32) -> Option<usize> {
        let (first, shift) = (bit / 8, bit % 8);
        let end = used.unwrap_or(self.len * WORD_BYTES).min(first + 2);
        let (bytes, mut pair) = (self.words.cast::<u8>(), [0; 2]);
        // SAFETY: each byte is below `end`, so inside the unit, and the lock is held.
        unsafe {
            (first..end).zip(&mut pair).for_each(|(at, byte)| *byte = bytes.add(at).read());
            let damaged = (u16::from_le_bytes(pair) >> shift) as u8;
            let change = u16::from(damaged ^ C::undo(damaged, error)?) << shift;
            if u32::from(change) >> (8 * end.saturating_sub(first)) != 0 {
                return None;
            }
            for (at, byte) in (first..end).zip((u16::from_le_bytes(pair) ^ change).to_le_bytes()) {
                bytes.add(at).write_volatile(byte);
                (bytes.add(at).read_volatile() == byte).then_some(())?;
            }
        }
        Some(first)
    }
}
