//! The words that say which of a pool's blocks are free.

#![forbid(unsafe_code)]

use crate::ecc::{Checked, FaultLog, Protection, Word, address_of};

#[repr(C)]
pub(crate) struct FreeList<P: Protection> {
    /// The link to the first free block, or 0.
    pub(super) head: Word<P>,
    /// How many blocks are on the list. It is only added to, so no call checks it.
    pub(super) listed: Word<P>,
    /// How many blocks were ever handed out, which is also the peak.
    pub(super) mark: Word<P>,
}

impl<P: Protection> FreeList<P> {
    /// The mark and the list's length, repaired if need be, and the first at most `count`.
    pub(super) fn read_counts(&self, count: u32, log: &FaultLog<P>) -> Checked<[u32; 2]> {
        let mark = self.mark.read(count, log)?;
        if mark > count {
            return Err(log.damaged(address_of(&self.mark)));
        }
        Ok([mark, self.listed.read(mark, log)?])
    }

    /// Whether every block below the mark is listed. A flipped bit can say no, but never yes.
    #[inline]
    pub(super) fn is_complete(&self) -> bool {
        self.listed.bits() == self.mark.bits()
    }

    pub(crate) fn clear(&self) {
        self.head.set(0);
        self.listed.set(0);
        self.mark.set(0);
    }
}
