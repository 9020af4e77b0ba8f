//! Reading and writing the bytes of a sealed value, one unit and one lock at a time.
//!
//! The hook is told of faults after each unit of a read, so that it sees them all. It is never
//! called between the units of a write: if it panicked there, the value would be torn.

use core::{mem::MaybeUninit, ops::Range, ptr::NonNull, slice};

use crate::{
    Fault,
    ecc::seal::{Seal, UNIT_BYTES, UNIT_WORDS},
    owner::{Locked, Owner, lock},
    platform::copy::{OnWords, WORD_BYTES, copy_bytes, copy_words},
    pool::{Unit, with_diagnosis},
    set::{Class, Declaration, Layer, Set},
};

/// A value in a declared block of a set with ECC.
pub(super) struct SealedBytes<D> {
    class: Class<D>,
    index: u32,
    len: usize,
}

/// The part of `range` that lies in a unit.
#[cfg_attr(not(debug_assertions), inline(always))]
fn part_in(unit: usize, range: &Range<usize>) -> Range<usize> {
    range.start.max(unit * UNIT_BYTES)..range.end.min((unit + 1) * UNIT_BYTES)
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn units_of(range: &Range<usize>) -> Range<usize> {
    range.start / UNIT_BYTES..range.end.div_ceil(UNIT_BYTES)
}

impl<D: Declaration> SealedBytes<D> {
    /// # Safety
    ///
    /// The set has ECC. The caller owns that block, and `len` is from 1 to its size. While any unit
    /// is sealed, no reference points into the block.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) const unsafe fn new(class: Class<D>, index: u32, len: usize) -> Self {
        debug_assert!(index < class.count() && 0 < len && len <= class.block_size());
        Self { class, index, len }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn start(&self) -> NonNull<u8> {
        // SAFETY: the block is one of the class's.
        unsafe { self.class.block(self.index) }
    }

    /// How many of a unit's bytes are the value's.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn used_in(&self, unit: usize) -> usize {
        (self.len - unit * UNIT_BYTES).min(UNIT_BYTES)
    }

    /// # Safety
    ///
    /// The block has this unit.
    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn unit<'l>(&self, locked: Locked<'l, Set<D>>, unit: usize) -> Unit<'l, D::Protection> {
        debug_assert!(unit * UNIT_BYTES < self.class.block_size());
        // SAFETY: the block is the owner's.
        unsafe { self.class.unit(locked, self.index, unit as u32) }
    }

    /// Whether the sealed units of the block are the value's, and no more.
    pub(super) fn matches_tags(&self, locked: Locked<'_, Set<D>>) -> bool {
        let units = self.len.div_ceil(UNIT_BYTES);
        // SAFETY: the block has the value's last unit, and the next is checked to exist.
        unsafe {
            self.unit(locked, units - 1).may_be_sealed()
                && (units * UNIT_BYTES >= self.class.block_size()
                    || !self.unit(locked, units).is_sealed())
        }
    }

    /// Checks and repairs a unit, and copies `words` of it to `to` under the same lock.
    ///
    /// # Safety
    ///
    /// The unit is sealed and has these words, and `to` has room.
    #[inline(never)]
    unsafe fn read_words(
        &self,
        unit: usize,
        words: Range<usize>,
        to: NonNull<u32>,
    ) -> Result<(), Fault> {
        let used = self.used_in(unit);
        with_diagnosis(|finding| {
            // SAFETY: the unit is sealed and has these words, and `to` has room for them.
            lock(Set::<D>::new(), |locked| unsafe {
                let sealed = self.unit(locked, unit);
                if finding.is_some() || !sealed.is_whole(used) {
                    sealed.repair(Some(used), finding)?;
                }
                copy_words::<u32, u32>(sealed.start().add(words.start), to, words.len());
                Ok(())
            })
        })
    }

    /// Copies `range` of the value to `out`.
    ///
    /// # Safety
    ///
    /// The value is sealed, `range` is inside it and not empty, and `out` has room.
    #[inline]
    pub(super) unsafe fn read(&self, range: Range<usize>, out: NonNull<u8>) -> Result<(), Fault> {
        debug_assert!(range.start < range.end && range.end <= self.len);
        for unit in units_of(&range) {
            let part = part_in(unit, &range);
            let (offset, len) = (part.start % UNIT_BYTES, part.end - part.start);
            let words = offset / WORD_BYTES..(offset + len).div_ceil(WORD_BYTES);
            // SAFETY: the part is inside both the unit and `out`. A unit is whole words, so it has
            // all that the part overlaps, and they fit `staged`.
            unsafe {
                let to = out.add(part.start - range.start);
                if (offset | len | to.addr().get()).is_multiple_of(WORD_BYTES) {
                    self.read_words(unit, words, to.cast())?;
                } else {
                    // Copying bytes is slow, so only whole words leave the unit under the lock.
                    let mut staged = MaybeUninit::<[u32; UNIT_WORDS]>::uninit();
                    let staged = NonNull::from(&mut staged).cast();
                    self.read_words(unit, words, staged)?;
                    staged.cast::<u8>().add(offset % WORD_BYTES).copy_to_nonoverlapping(to, len);
                }
            }
            Set::<D>::new().announce();
        }
        Ok(())
    }

    /// A copy of a value that has one unit, unless that needs a repair.
    ///
    /// # Safety
    ///
    /// The value is sealed, and is a `T` of at most `UNIT_BYTES`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) unsafe fn words_if_whole<T>(
        &self,
        locked: Locked<'_, Set<D>>,
    ) -> Option<NonNull<u32>> {
        // SAFETY: every block has a first unit, and this one is sealed.
        unsafe {
            let sealed = self.unit(locked, 0);
            if sealed.is_whole(size_of::<T>()) { Some(sealed.start()) } else { None }
        }
    }

    /// Checks and repairs the units that `range` overlaps.
    ///
    /// # Safety
    ///
    /// The value is sealed, and `range` is inside it.
    #[inline(never)]
    pub(super) unsafe fn verify(&self, range: Range<usize>) -> Result<(), Fault> {
        units_of(&range).try_for_each(|unit| {
            // SAFETY: the unit is sealed, and no word is copied.
            unsafe { self.read_words(unit, 0..0, NonNull::dangling()) }
                .map(|()| Set::<D>::new().announce())
        })
    }

    /// # Safety
    ///
    /// `words` has as many as the unit, with zeros for its padding, and is no part of it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn store(&self, unit: usize, words: NonNull<u32>) {
        let len = self.class.unit_words(unit);
        // SAFETY: `words` has as many as the unit, and is no part of it.
        unsafe {
            let seal = Seal::of(slice::from_raw_parts(words.as_ptr(), len));
            lock(
                Set::<D>::new(),
                #[cfg_attr(not(debug_assertions), inline(always))]
                |locked| self.unit(locked, unit).store(words, seal),
            );
        }
    }

    /// Overwrites and seals a unit without reading it, which heals it.
    ///
    /// # Safety
    ///
    /// `source` has the value's bytes for that unit. It may be the unit, if that is not sealed.
    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn write_unit(&self, unit: usize, source: NonNull<u8>) {
        let mut staged = MaybeUninit::<[u32; UNIT_WORDS]>::uninit();
        let (staged, used) = (NonNull::from(&mut staged).cast::<u32>(), self.used_in(unit));
        let padded_words = self.class.unit_words(unit) - used / WORD_BYTES;
        // SAFETY: a unit's words fit `staged`, and the zeros and the bytes fill them.
        unsafe {
            if padded_words > 0 {
                staged.add(used / WORD_BYTES).write_bytes(0, padded_words);
            }
            copy_bytes(source, staged.cast(), used);
            self.store(unit, staged);
        }
    }

    /// Replaces a value that has one unit.
    ///
    /// # Safety
    ///
    /// The value is a `T` of at most `UNIT_BYTES`, which has no padding, and so is `value`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) unsafe fn write_only_unit<T>(&self, value: &OnWords<T>) {
        let fills_unit = size_of::<T>() == self.class.block_size().min(UNIT_BYTES);
        // SAFETY: the value has the unit's bytes, and no reference points into the block.
        unsafe {
            if fills_unit {
                self.store(0, NonNull::from(value).cast());
            } else {
                self.write_unit(0, NonNull::from(value).cast());
            }
        }
    }

    /// Writes `range` of the value from `source`, and seals those units. Check bits come from the
    /// new bytes and from old ones that were just verified, never from unchecked memory. Writing
    /// whole units cannot fail.
    ///
    /// # Safety
    ///
    /// `range` is inside the value and not empty, and is all of it unless the value is sealed.
    /// `source` has that many initialised bytes. It may be the value's own, if that is not sealed.
    #[inline(never)]
    pub(super) unsafe fn write(
        &self,
        range: Range<usize>,
        source: NonNull<u8>,
    ) -> Result<(), Fault> {
        debug_assert!(range.start < range.end && range.end <= self.len);
        let units = units_of(&range);
        let is_partial = |unit| part_in(unit, &range).len() != self.used_in(unit);
        // The last unit is tried first, so that a refusal leaves the element as it was.
        if units.len() > 1 && is_partial(units.end - 1) {
            // SAFETY: only a sealed value is written in part, and no word is copied.
            unsafe { self.read_words(units.end - 1, 0..0, NonNull::dangling()) }?;
        }
        for unit in units {
            let part = part_in(unit, &range);
            // SAFETY: a unit's words fit `staged`, and the part is inside `source`.
            unsafe {
                let from = source.add(part.start - range.start);
                if is_partial(unit) {
                    let mut staged = MaybeUninit::<[u32; UNIT_WORDS]>::uninit();
                    let staged = NonNull::from(&mut staged).cast::<u32>();
                    self.read_words(unit, 0..self.class.unit_words(unit), staged)?;
                    copy_bytes(from, staged.cast::<u8>().add(part.start % UNIT_BYTES), part.len());
                    self.store(unit, staged);
                } else {
                    self.write_unit(unit, from);
                }
            }
        }
        Ok(())
    }

    /// As `release`, for a block that stays in use.
    #[inline]
    pub(super) fn unseal(&self) {
        self.release();
        // SAFETY: the block is the owner's, and is no longer sealed.
        unsafe { D::Layers::set_sealed(self.class, self.index, false) };
    }

    /// Makes the block a plain one again. The scrubber no longer touches it.
    pub(super) fn release(&self) {
        for unit in units_of(&(0..self.len)) {
            // SAFETY: it is one of the value's units.
            lock(Set::<D>::new(), |locked| unsafe { self.unit(locked, unit) }.release(unit == 0));
        }
    }
}
