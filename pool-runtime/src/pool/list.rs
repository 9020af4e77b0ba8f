//! The words that say which of a pool's blocks are free.

use crate::ecc::{Checked, FaultLog, Protection, Word, address_of};

/// A pool has at most 65,535 blocks, so two plain counts share a word.
const PLAIN_MARK_SHIFT: u32 = u16::BITS;

#[repr(C)]
pub(crate) struct FreeList<P: Protection> {
    /// The link to the first free block, or 0.
    pub(super) head: Word<P>,
    /// How many blocks are on the list. Stepped unchecked. Without ECC its upper half is the mark.
    pub(super) listed: Word<P>,
    /// How many blocks were ever handed out, which is also the peak.
    pub(super) mark: P::IfEcc<Word<P>>,
}

/// The first two words of a list. Where the optimiser splits a set's state to drop what is unused, it
/// keeps such a pair behind one address.
#[derive(Clone, Copy)]
#[repr(C, packed(4))]
struct WordPair(u64);

impl<P: Protection> FreeList<P> {
    /// The bits of `head` and `listed`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn front(&self) -> [u32; 2] {
        if P::ECC {
            return [self.head.bits(), self.listed.bits()];
        }
        // SAFETY: the list starts with those two cells.
        bytemuck::cast(unsafe { (*core::ptr::from_ref(self).cast::<WordPair>()).0 })
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn set_front(&self, bits: [u32; 2]) {
        if P::ECC {
            self.head.set_bits(bits[0]);
            return self.listed.set_bits(bits[1]);
        }
        let pair = core::ptr::from_ref(self).cast::<WordPair>().cast_mut();
        // SAFETY: the list starts with those two cells.
        unsafe { (*pair).0 = bytemuck::cast(bits) };
    }

    /// As [`Word::peek`].
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn peek_listed(&self) -> u32 {
        if P::ECC { self.listed.peek() } else { self.front()[1] % (1 << PLAIN_MARK_SHIFT) }
    }

    /// As [`Word::peek`].
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn peek_mark(&self) -> u32 {
        match P::if_ecc(&self.mark) {
            Some(mark) => mark.peek(),
            None => self.front()[1] >> PLAIN_MARK_SHIFT,
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn advance_mark(&self) {
        match P::if_ecc(&self.mark) {
            Some(mark) => mark.step(1),
            None => {
                let [head, counts] = self.front();
                self.set_front([head, counts.wrapping_add(1 << PLAIN_MARK_SHIFT)]);
            }
        }
    }

    /// The mark and the list's length, repaired if need be, and the first at most `count`.
    pub(super) fn read_counts(&self, count: u32, log: &FaultLog<P>) -> Checked<[u32; 2]> {
        match P::if_ecc(&self.mark) {
            Some(mark) => {
                let mark = mark.read(count, log)?;
                Ok([mark, self.listed.read(mark, log)?])
            }
            None if self.peek_mark() > count => Err(log.damaged(address_of(&self.listed))),
            None => Ok([self.peek_mark(), self.peek_listed()]),
        }
    }

    /// Whether every block below the mark is listed. A flipped bit can say no, but never yes.
    #[inline]
    pub(super) fn is_complete(&self) -> bool {
        self.peek_listed() == self.peek_mark()
    }

    pub(crate) fn clear(&self) {
        self.head.set(0);
        self.listed.set(0);
        if let Some(mark) = P::if_ecc(&self.mark) {
            mark.set(0);
        }
    }
}
