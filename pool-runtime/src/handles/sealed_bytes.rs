//! Reading and writing the bytes of a sealed value, one unit and one lock at a time.
//!
//! The hook is not called from here: if it panicked between two units, the value would be torn.

use core::{mem::MaybeUninit, ops::Range, ptr::NonNull};

use crate::{
    Fault,
    copy::{WORD_BYTES, copy_bytes, copy_words, read_value},
    ecc::hamming::{self, UNIT_BYTES, UNIT_WORDS},
    owner::lock,
    pool::Unit,
    set::{Class, Declaration, Set},
};

/// A value in a declared block of a set with ECC.
pub(super) struct SealedBytes<D> {
    class: Class<D>,
    index: u32,
    len: usize,
}

/// The part of `range` that lies in a unit.
#[inline(always)]
fn part_in(unit: usize, range: &Range<usize>) -> Range<usize> {
    range.start.max(unit * UNIT_BYTES)..range.end.min((unit + 1) * UNIT_BYTES)
}

#[inline(always)]
fn units_of(range: &Range<usize>) -> Range<usize> {
    range.start / UNIT_BYTES..range.end.div_ceil(UNIT_BYTES)
}

impl<D: Declaration> SealedBytes<D> {
    /// # Safety
    ///
    /// The set has ECC. The caller owns that block, and `len` is from 1 to its size. While any unit
    /// is sealed, no reference points into the block.
    #[inline(always)]
    pub(super) const unsafe fn new(class: Class<D>, index: u32, len: usize) -> Self {
        Self { class, index, len }
    }

    #[inline(always)]
    pub(super) fn start(&self) -> NonNull<u8> {
        // SAFETY: the block is one of the class's.
        unsafe { self.class.blocks().add(self.index as usize * self.class.block_size()) }
    }

    #[inline(always)]
    fn with_unit<R>(&self, unit: usize, f: impl FnOnce(Unit<'_, D::Protection>) -> R) -> R {
        debug_assert!(unit * UNIT_BYTES < self.len);
        // SAFETY: the block is the owner's, and every caller passes a unit of the value.
        lock(
            Set::<D>::new(),
            #[inline(always)]
            |locked| f(unsafe { self.class.pool(locked).unit(self.index, unit as u32) }),
        )
    }

    /// Copies `range` of the value to `out`.
    ///
    /// # Safety
    ///
    /// The value is sealed, `range` is inside it and not empty, and `out` has room.
    #[inline(always)]
    pub(super) unsafe fn read(&self, range: Range<usize>, out: NonNull<u8>) -> Result<(), Fault> {
        for unit in units_of(&range) {
            let part = part_in(unit, &range);
            let (offset, len) = (part.start % UNIT_BYTES, part.end - part.start);
            // SAFETY: the part is inside both the unit and `out`.
            unsafe {
                let to = out.add(part.start - range.start);
                if (offset | len | to.addr().get()).is_multiple_of(WORD_BYTES) {
                    self.read_words(unit, offset / WORD_BYTES, len / WORD_BYTES, to.cast())?;
                } else {
                    self.read_odd_bytes(unit, offset, len, to)?;
                }
            }
        }
        Ok(())
    }

    /// # Safety
    ///
    /// The unit is sealed and has these words, and `to` has room.
    #[inline(always)]
    unsafe fn read_words(
        &self,
        unit: usize,
        first: usize,
        count: usize,
        to: NonNull<u32>,
    ) -> Result<(), Fault> {
        self.with_unit(
            unit,
            #[inline(always)]
            // SAFETY: the caller vouches for both ends.
            |sealed| unsafe {
                sealed.verify().map(|words| copy_words(words.add(first), to, count))
            },
        )
    }

    /// Copying bytes is slow, so only whole words leave the unit under the lock.
    ///
    /// # Safety
    ///
    /// The unit is sealed and has these bytes, and `to` has room.
    #[inline]
    unsafe fn read_odd_bytes(
        &self,
        unit: usize,
        offset: usize,
        len: usize,
        to: NonNull<u8>,
    ) -> Result<(), Fault> {
        let mut words = MaybeUninit::<[u32; UNIT_WORDS]>::uninit();
        let (staged, skip) = (NonNull::from(&mut words).cast(), offset % WORD_BYTES);
        // SAFETY: a unit is whole words, so it has all that these bytes overlap, and they fit `words`.
        unsafe {
            self.read_words(unit, offset / WORD_BYTES, (skip + len).div_ceil(WORD_BYTES), staged)?;
            staged.cast::<u8>().add(skip).copy_to_nonoverlapping(to, len);
        }
        Ok(())
    }

    /// A copy of a value that has one unit, with no copy in between.
    ///
    /// # Safety
    ///
    /// The value is sealed, and is a `T` of at most `UNIT_BYTES`.
    #[inline(always)]
    pub(super) unsafe fn read_only_unit<T>(&self) -> Result<T, Fault> {
        self.with_unit(
            0,
            #[inline(always)]
            // SAFETY: the verified bytes are those of a `T` that was written.
            |sealed| unsafe { Ok(read_value(sealed.verify()?)) },
        )
    }

    /// Checks and repairs the units that `range` overlaps.
    ///
    /// # Safety
    ///
    /// The value is sealed, and `range` is inside it.
    #[inline(never)]
    pub(super) unsafe fn verify(&self, range: Range<usize>) -> Result<(), Fault> {
        units_of(&range).try_for_each(|unit| {
            // SAFETY: the units are sealed.
            self.with_unit(unit, |sealed| unsafe { sealed.verify() }.map(drop))
        })
    }

    /// Writes `range` of the value from `source`, and seals those units. Check bits come from the
    /// new bytes and from old ones that were just verified, never from unchecked memory. A unit
    /// that is overwritten whole is not read, so that cannot fail, and heals it.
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
        let (units, whole) = (units_of(&range), 0..self.len);
        let is_partial = |unit| part_in(unit, &range) != part_in(unit, &whole);
        // The last unit is tried first, so that a refusal leaves the element as it was.
        if units.len() > 1 && is_partial(units.end - 1) {
            // SAFETY: only a sealed value is written in part.
            unsafe { self.verify(range.end - 1..range.end) }?;
        }
        for unit in units {
            let mut words = [0u32; UNIT_WORDS];
            let (staged, part) = (NonNull::from(&mut words).cast::<u8>(), part_in(unit, &range));
            // SAFETY: a unit's bytes fit `words`, and the part is inside `source`.
            unsafe {
                if is_partial(unit) {
                    self.read(part_in(unit, &whole), staged)?;
                }
                let from = source.add(part.start - range.start);
                copy_bytes(from, staged.add(part.start % UNIT_BYTES), part.len());
            }
            let len = self.class.plan().shape.unit_words(unit as u32);
            let tag = hamming::tag_of(&words[..len.min(UNIT_WORDS)]);
            self.with_unit(unit, |sealed| sealed.store(&words, tag));
        }
        Ok(())
    }

    /// Makes the block a plain one again. The scrubber no longer touches it.
    pub(super) fn release(&self) {
        for unit in units_of(&(0..self.len)) {
            self.with_unit(unit, |sealed| sealed.release(unit == 0));
        }
    }
}
