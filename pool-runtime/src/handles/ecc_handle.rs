//! The words of an `EccBox`: which block it owns, and how long a slice is.
//!
//! Blocks are numbered across the classes that are large enough, which keeps the numbers small
//! enough for a correction to be sure. Neither word is ever 0, as zeros are a codeword.

use core::marker::PhantomData;

use super::{sealable::Sealable, sealed_bytes::SealedBytes};
use crate::{
    Ecc, Fault, FaultKind,
    ecc::{
        Word, address_of,
        an_code::{self, CONFIRMED_MAX, STRONG},
    },
    owner::{Locked, lock},
    set::{Class, Declaration, Set},
};

/// In place of a block: the handle was damaged past repair, and that has been counted.
const LOST: u32 = 1;
/// In place of a block: the value has no bytes.
const NO_BLOCK: u32 = 2;
const FIRST_BLOCK: u32 = 3;

pub(super) const MAX_LEN: usize = an_code::MAX as usize;

/// Its words are read and repaired under the lock, unless it is borrowed mutably.
pub(super) struct Handle<T: ?Sized + Sealable, D> {
    block: Word<Ecc>,
    /// One more than the length.
    len: T::Len<Word<Ecc>>,
    set: PhantomData<fn() -> D>,
}

/// What a handle stands for.
pub(super) struct Opened<D> {
    /// `None` if the value has no bytes.
    pub(super) bytes: Option<SealedBytes<D>>,
    /// The length of a slice, or 1.
    pub(super) len: usize,
}

impl<T: ?Sized + Sealable, D: Declaration> Handle<T, D> {
    /// The first class that has blocks with room for an element.
    pub(super) const PREFERRED: Option<Class<D>> = Class::for_request(T::ELEMENT.size(), 1);

    const LAST_BLOCK: u32 = {
        let (mut last, mut next) = (NO_BLOCK, Self::PREFERRED);
        while let Some(class) = next {
            (last, next) = (last + class.count(), class.next());
        }
        last
    };

    /// # Safety
    ///
    /// `len` is at most `MAX_LEN`. Unless that many elements have no bytes, they are sealed in that
    /// block of that class, which the handle takes over.
    pub(super) unsafe fn new(place: Option<(Class<D>, u32)>, len: usize) -> Self {
        debug_assert!(len <= MAX_LEN);
        let block = place.map_or(NO_BLOCK, |(own, index)| {
            let classes = core::iter::successors(Self::PREFERRED, |class| class.next());
            let before = classes.take_while(|class| class.position() < own.position());
            before.fold(FIRST_BLOCK + index, |number, class| number + class.count())
        });
        let len = T::new_len(Word::new(len as u32 + 1));
        Self { block: Word::new(block), len, set: PhantomData }
    }

    /// The common case of `open`: a whole handle to a sized value in its first class.
    ///
    /// # Safety
    ///
    /// `T` is sized and has bytes. The lock is held, or the handle is not shared.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) unsafe fn in_preferred_class(&self) -> Option<SealedBytes<D>> {
        let index = self.block.peek().wrapping_sub(FIRST_BLOCK);
        match Self::PREFERRED {
            // SAFETY: the handle owns that block, and gives out no reference into it.
            Some(class) if index < class.count() => unsafe {
                Some(SealedBytes::new(class, index, T::ELEMENT.size()))
            },
            _ => None,
        }
    }

    /// Checks and repairs the handle. It does not tell the hook.
    #[inline]
    pub(super) fn open(&self) -> Result<Opened<D>, Fault> {
        let opened = lock(Set::<D>::new(), |locked| {
            Self::resolve(self.block.peek(), |_| T::len_word(&self.len).map(Word::peek))
                .or_else(|| self.repair(locked))
        });
        opened.ok_or(Fault::new(FaultKind::DamagedBookkeeping, address_of(self)))
    }

    /// What a block's number stands for. `len_word` gets the largest value that it may have.
    #[inline]
    fn resolve(block: u32, len_word: impl FnOnce(u32) -> Option<u32>) -> Option<Opened<D>> {
        let size = T::ELEMENT.size();
        if block == NO_BLOCK {
            let stored = len_word(if size == 0 { CONFIRMED_MAX } else { 1 }).unwrap_or(2);
            let len = stored.wrapping_sub(1) as usize;
            let is_sound = len == 0 || (size == 0 && len <= MAX_LEN);
            return is_sound.then_some(Opened { bytes: None, len });
        }
        let (mut index, mut class) = (block.checked_sub(FIRST_BLOCK)?, Self::PREFERRED?);
        while let Some(rest) = index.checked_sub(class.count()) {
            (index, class) = (rest, class.next()?);
        }
        let most = class.block_size().checked_div(size)?.min(MAX_LEN);
        let len = len_word(most as u32 + 1).unwrap_or(2).wrapping_sub(1) as usize;
        // SAFETY: the handle owns that block, and gives out no reference into it.
        let bytes = || unsafe { SealedBytes::new(class, index, len * size) };
        (1..=most).contains(&len).then(|| Opened { bytes: Some(bytes()), len })
    }

    /// A correction stands only if the tags show a sealed value of that length in that block. That
    /// matters in the largest sets and slices, where the code alone is not sure.
    #[cold]
    #[inline(never)]
    fn repair(&self, locked: Locked<'_, Set<D>>) -> Option<Opened<D>> {
        let len_word = T::len_word(&self.len);
        let block = STRONG.decode_or_correct(self.block.bits(), Self::LAST_BLOCK).unwrap_or(0);
        let opened = Self::resolve(block, |max| {
            len_word.map(|word| STRONG.decode_or_correct(word.bits(), max).unwrap_or(0))
        })
        .filter(|opened| opened.bytes.as_ref().is_none_or(|bytes| bytes.matches_tags(locked)));
        let correct = |word: &Word<Ecc>, value| {
            if word.replace_bits(Word::<Ecc>::encode(value)) != word.bits() {
                locked.log().record(FaultKind::CorrectedBookkeeping, address_of(word));
            }
        };
        if let Some(opened) = &opened {
            correct(&self.block, block);
            len_word.inspect(|word| correct(word, opened.len as u32 + 1));
        } else if self.block.replace_bits(Word::<Ecc>::encode(LOST)) != self.block.bits() {
            locked.log().damaged(address_of(self));
        }
        opened
    }
}
