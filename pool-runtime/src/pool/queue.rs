//! A pool with ECC as a queue: the block that has been free for longest is handed out first, and never-used
//! ones before any. So a freed block rests for as long as the pool can spare it.
//!
//! Every `unsafe fn` here asks for a pool with ECC that has `QUEUE_BYTES` of its own in front of its blocks,
//! and whose blocks are only taken by `pop_oldest`.

use core::{cell::Cell, ptr::NonNull};

use super::LockedPool;
use crate::{
    Protection,
    ecc::{Word, an_code::STRONG, tag},
};

/// They are written when the first block is taken. An overrun can reach them, so neither is trusted.
#[repr(C)]
struct QueueWords<P> {
    /// The index of the list's last block.
    tail: Cell<u32>,
    /// The mark is no peak here, as it rises while blocks are free.
    peak: Word<P>,
}

pub(crate) const QUEUE_BYTES: usize = size_of::<QueueWords<()>>();

impl<'l, P: Protection> LockedPool<'l, P> {
    /// # Safety
    ///
    /// A block has been taken.
    #[inline(always)]
    unsafe fn queue(&self) -> &'l QueueWords<P> {
        // SAFETY: the words lie there, and were written when that block was taken.
        unsafe { self.blocks.sub(QUEUE_BYTES).cast().as_ref() }
    }

    /// # Safety
    ///
    /// The pool has that block, and it is on the list.
    #[inline(always)]
    unsafe fn replace_link(&self, index: u32, bits: u32) -> u32 {
        // SAFETY: a block on the list starts with its link (1).
        unsafe {
            let block = self.block(index);
            block.cast::<u32>().replace(bits ^ self.key_of(block)) ^ self.key_of(block)
        }
    }

    /// The bits of a block's link, if it is on the list.
    #[inline(always)]
    fn link_of(&self, index: u32) -> Option<u32> {
        // SAFETY: a tag below the mark was written, and a block whose tag is `FREE` starts with its link.
        unsafe {
            (index < self.blocks_touched() && self.tag(index, 0).get() == tag::FREE)
                .then(|| self.block(index).cast::<u32>().read() ^ self.key_of(self.block(index)))
        }
    }

    /// As `live_block`, unless that takes a repair.
    #[inline(always)]
    pub(crate) unsafe fn used_block(&self, address: usize) -> Option<NonNull<u8>> {
        let index = self.index_of(address)?;
        let has_tag = self.shape.is_sealable() || index < self.blocks_touched();
        // SAFETY: the index is below the count. Its tag is read only if it was written.
        unsafe {
            if has_tag && self.tag(index, 0).get() == tag::USED {
                Some(self.block(index))
            } else {
                None
            }
        }
    }

    /// As `pop`. It also says whether the block was never used.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) unsafe fn pop_oldest(&self) -> Option<(NonNull<u8>, bool)> {
        let (list, count, index) = (self.list, self.shape.count(), self.list.mark.peek());
        // SAFETY: the index is below the count, and the queue's words are written with the first block.
        unsafe {
            let is_new = index < count;
            let block = if !is_new {
                self.pop()?
            } else if index > 0 {
                list.mark.step(1);
                self.mark_used(index);
                self.block(index)
            } else if list.head.bits() == 0 {
                let first = self.pop()?;
                let words = QueueWords::<P> { tail: Cell::new(0), peak: Word::new(0) };
                self.blocks.sub(QUEUE_BYTES).cast().write(words);
                first
            } else {
                return None;
            };
            let used = Word::<P>::decode(list.mark.bits().wrapping_sub(list.listed.bits()));
            if used <= count && !(used..=count).contains(&self.queue().peak.peek()) {
                self.queue().peak.set(used.max(self.queue_peak()));
            }
            Some((block, is_new))
        }
    }

    /// Moves the block that was just pushed to the end of the list.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) unsafe fn requeue_first(&self) {
        let (head, link) = (&self.list.head, self.list.head.bits());
        let index = Word::<P>::decode(link).wrapping_sub(1);
        // SAFETY: a block has been taken. The head was just set to one on the list, and the tail is checked.
        unsafe {
            let mut tail = self.queue().tail.replace(index);
            if tail == index || self.link_of(tail) != Some(0) {
                tail = self.find_tail(index);
            }
            if tail != index {
                head.set_bits(self.replace_link(index, 0));
                self.replace_link(tail, link);
            }
        }
    }

    /// The last block of the list, or `first` if damage hides it. Only after a rebuild does this go far.
    #[inline(never)]
    fn find_tail(self, first: u32) -> u32 {
        let mut index = first;
        for _ in 0..self.shape.count() {
            match self.link_of(index) {
                Some(0) => return index,
                Some(link) => index = Word::<P>::decode(link).wrapping_sub(1),
                None => break,
            }
        }
        first
    }

    /// The most blocks that were in use at once.
    #[inline(never)]
    pub(crate) unsafe fn queue_peak(self) -> u32 {
        match self.blocks_touched() {
            0 => 0,
            most => {
                // SAFETY: a block has been taken.
                STRONG.decode_or_correct(unsafe { self.queue() }.peak.bits(), most).unwrap_or(most)
            }
        }
    }

    /// As `restart_peak`, but the free blocks keep their order.
    pub(crate) unsafe fn restart_queue_peak(&self) {
        if self.status().used == 0 && self.blocks_touched() > 0 {
            // SAFETY: a block has been taken.
            unsafe { self.queue() }.peak.set(0);
        }
    }
}
