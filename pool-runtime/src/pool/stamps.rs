//! Telling a free block from a live one without ECC, where there are no tags.
//!
//! A free block bears a stamp that a live one hardly ever has by chance. Only a stamped block is looked for
//! on the list, so a valid free takes constant time, and none is ever refused.
//!
//! The stamp is the address of the owner's log, in the block's second word. A block of one word has its
//! link scrambled instead.

use core::{mem::MaybeUninit, ptr::NonNull};

use super::LockedPool;
use crate::{
    Protection,
    ecc::address_of,
    platform::{copy::WORD_BYTES, freeze::freeze},
};

/// Every `unsafe fn` here asks for one of the pool's blocks, which its owner is not using.
impl<P: Protection> LockedPool<'_, P> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    const fn is_one_word(&self) -> bool {
        self.shape.block_size() == WORD_BYTES
    }

    /// A link is stored XOR this. With ECC that is so that zeros, or another block's bytes, are noticed
    /// where they were written.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn key_of(&self, block: NonNull<u8>) -> u32 {
        self.key_at(block.as_ptr().addr() as u32)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn key_at(&self, address: u32) -> u32 {
        if const { P::ECC } {
            address
        } else if self.is_one_word() {
            !address.rotate_left(16)
        } else {
            0
        }
    }

    /// For a block that joins the list.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) unsafe fn stamp(&self, block: NonNull<u8>) {
        if const { !P::ECC } && !self.is_one_word() {
            // SAFETY: the block has a second word.
            unsafe { block.cast::<u32>().add(1).write(address_of(self.log) as u32) };
        }
    }

    /// For a block that is handed out. Any small number will do for `filler`, so a caller passes one that it
    /// has in a register.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) unsafe fn erase_stamp(&self, block: NonNull<u8>, filler: u32) {
        if const { !P::ECC } {
            // SAFETY: the block has that word.
            unsafe { block.cast::<u32>().add(!self.is_one_word() as usize).write(filler) };
        }
    }

    /// Whether a block below the pool's mark is on the list.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) unsafe fn is_listed(&self, block: NonNull<u8>) -> bool {
        // SAFETY: the block has that word.
        let word =
            unsafe { *block.as_ptr().cast::<MaybeUninit<u32>>().add(!self.is_one_word() as usize) };
        // Where no stamp can be read, a search for every free would not be constant time. Miri has the time.
        let is_stamped = freeze(word).map_or(cfg!(miri), |word| {
            if self.is_one_word() {
                let link = word ^ self.key_of(block);
                link == 0 || self.block_at(link).is_some()
            } else {
                word == address_of(self.log) as u32
            }
        });
        is_stamped && { *self }.has_on_list(block)
    }

    #[inline]
    fn block_at(&self, link: u32) -> Option<NonNull<u8>> {
        let index = self.index_of(self.origin().wrapping_add(link as usize))?;
        // SAFETY: the index is below the count.
        Some(unsafe { self.block(index) })
    }

    /// It trusts no link, as a program that frees twice may also have written to a free block.
    #[cold]
    #[inline(never)]
    fn has_on_list(self, wanted: NonNull<u8>) -> bool {
        let mut link = self.list.head.bits();
        for _ in 0..self.list.listed.peek() {
            let Some(block) = self.block_at(link) else { break };
            if block == wanted {
                return true;
            }
            // SAFETY: a block on the list starts with its link (1).
            link = unsafe { block.cast::<u32>().read() } ^ self.key_of(block);
        }
        false
    }
}
