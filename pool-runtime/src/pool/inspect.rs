//! Questions about a pool that change nothing and repair nothing.

use core::ptr::NonNull;

use super::LockedPool;
use crate::{
    Protection,
    ecc::tag::{self, Reading},
};

impl<P: Protection> LockedPool<'_, P> {
    /// With ECC, a word that fails its check makes it say no.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn has_more_free_than(&self, blocks: u32) -> bool {
        let (mark, listed, count) =
            (self.list.mark.peek(), self.list.listed.peek(), self.shape.count());
        (!P::ECC || (listed <= mark && mark <= count))
            && mark.wrapping_sub(listed) < count.wrapping_sub(blocks)
    }

    /// The `bytes` that belong to the block at `address` among those behind the last block.
    ///
    /// # Safety
    ///
    /// The pool has so many bytes there for each block.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) unsafe fn side_of(&self, address: usize, bytes: usize) -> Option<NonNull<u8>> {
        // SAFETY: the index is below the count.
        Some(unsafe {
            self.blocks.add(self.shape.bytes() + self.index_of(address)? as usize * bytes)
        })
    }

    /// As `live_block`, but with ECC a tag that needs a repair makes it say no.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn is_live(&self, address: usize) -> bool {
        if P::ECC {
            // SAFETY: of a queue's needs, that function has only the one for ECC.
            unsafe { self.used_block(address) }.is_some()
        } else {
            self.live_block(address).is_ok()
        }
    }

    /// How many blocks were ever handed out. With ECC, damage makes it 0.
    #[inline]
    pub(crate) fn blocks_touched(&self) -> u32 {
        Some(self.list.mark.peek()).filter(|&mark| mark <= self.shape.count()).unwrap_or(0)
    }

    /// With ECC: a block that was handed out at some time, and whether it is free now. That is `None`
    /// while its tag needs a repair to tell.
    #[inline]
    pub(crate) fn touched_block(&self, index: u32) -> Option<(NonNull<u8>, Option<bool>)> {
        if !P::ECC || index >= self.blocks_touched() {
            return None;
        }
        // SAFETY: the index is below the count, and a tag below the mark was written.
        let (block, tag) = unsafe { (self.block(index), self.tag(index, 0).get()) };
        let is_free = match tag::classify(tag) {
            _ if tag == tag::FREE => Some(true),
            Reading::State(tag::FREE | tag::UNUSED) => None,
            _ => Some(false),
        };
        Some((block, is_free))
    }
}
