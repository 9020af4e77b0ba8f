//! Equal blocks on a free list: the core of every class, chunk and standalone pool.
//!
//! ```text
//!            below the mark                 never handed out
//! blocks  | used | link | used | link |      |      |      |
//! tags    | USED | FREE | USED | FREE | BLANK| BLANK| BLANK|     with ECC only
//!                   ^-------------'^-- head
//! ```
//!
//! All state starts at zero. With ECC the tags are the truth and the list is an index into them: a
//! link is copied unchecked, and is checked against the tags once it reaches the head.

mod repair;
mod sealed;
pub(crate) mod shape;

use core::{cell::Cell, ptr::NonNull};

pub(crate) use sealed::Unit;
pub(crate) use shape::Shape;

use crate::{
    ClassStatus, FreeError,
    code::{Journal, Protection, Word, tag},
};

#[repr(C)]
pub(crate) struct PoolState<P> {
    /// The link to the first free block, or 0.
    head: Word<P>,
    /// How many blocks are on the list. Stepped unchecked.
    listed: Word<P>,
    /// How many blocks were ever handed out, which is also the peak.
    mark: Word<P>,
    failed: Word<P>,
}

/// A pool, while its owner's lock is held.
#[derive(Clone, Copy)]
pub(crate) struct LockedPool<'a, P: Protection> {
    state: &'a PoolState<P>,
    journal: &'a Journal<P>,
    shape: &'a Shape,
    blocks: NonNull<u8>,
    /// The first tag of every block, then every second tag, and so on.
    tags: NonNull<Cell<u16>>,
}

impl<'a, P: Protection> LockedPool<'a, P> {
    /// Without ECC on 32 bits a link is the block's address, which saves all arithmetic.
    const LINKS_ARE_ADDRESSES: bool = !P::ECC && usize::BITS == 32;

    /// # Safety
    ///
    /// `blocks` is 4-aligned and has `shape.bytes()` bytes. With ECC, `tags` has `shape.tags()`
    /// tags. The state and the tags began as zeros, all three always go together, and only the
    /// lock that `journal` stands for guards them.
    #[inline(always)]
    pub(crate) unsafe fn new(
        state: &'a PoolState<P>,
        shape: &'a Shape,
        blocks: NonNull<u8>,
        tags: NonNull<Cell<u16>>,
        journal: &'a Journal<P>,
    ) -> Self {
        Self { state, journal, shape, blocks, tags }
    }

    pub(crate) const fn journal(&self) -> &'a Journal<P> {
        self.journal
    }

    pub(crate) const fn shape(&self) -> &'a Shape {
        self.shape
    }

    #[inline(always)]
    pub(crate) fn holds(&self, address: usize) -> bool {
        address.wrapping_sub(self.blocks.addr().get()) < self.shape.bytes()
    }

    /// Every caller in this module passes an index that it compared with the count.
    #[inline(always)]
    fn block(&self, index: u32) -> NonNull<u8> {
        debug_assert!(index < self.shape.count());
        // SAFETY: the index is below the count, so this is inside `blocks`.
        unsafe { self.blocks.add(index as usize * self.shape.block_size()) }
    }

    /// Every caller in this module has ECC on, and passes a unit of one of the blocks.
    #[inline(always)]
    fn tag(&self, index: u32, unit: u32) -> &'a Cell<u16> {
        debug_assert!(P::ECC && index < self.shape.count() && unit < self.shape.tags_per_block());
        // SAFETY: with ECC there is a tag for each such unit.
        unsafe { self.tags.add((unit * self.shape.count() + index) as usize).as_ref() }
    }

    /// Every caller in this module passes a block of this pool that has no owner.
    #[inline(always)]
    fn link_in(&self, block: NonNull<u8>) -> &'a Word<P> {
        // SAFETY: blocks are 4-aligned and at least 4 bytes, and a free one is the pool's alone.
        unsafe { block.cast().as_ref() }
    }

    #[inline(always)]
    fn offset_of(&self, address: usize) -> u32 {
        address.wrapping_sub(self.blocks.addr().get()) as u32
    }

    /// The index of the block that starts at `address`, which is inside the pool or near it.
    #[inline(always)]
    fn index_of(&self, address: usize) -> Option<u32> {
        Some(self.shape.index_at(self.offset_of(address))).filter(|&i| i < self.shape.count())
    }

    /// The address that a plain link stands for.
    #[inline(always)]
    fn plain_target(&self, link: u32) -> usize {
        let origin = if Self::LINKS_ARE_ADDRESSES { 0 } else { self.blocks.addr().get() - 1 };
        origin.wrapping_add(link as usize)
    }

    /// Takes a block if one is free and nothing looks wrong, and otherwise changes nothing.
    #[inline(always)]
    pub(crate) fn take_quickly(&self) -> Option<NonNull<u8>> {
        let PoolState { head, listed, mark, .. } = self.state;
        let (link, listed_bits) = (head.bits(), listed.bits());
        if link == 0 {
            let index = mark.peek();
            // Zero is a codeword, so only its first tag tells a new pool from one with a zeroed mark.
            let is_doubtful =
                || listed_bits != 0 || (index == 0 && self.tag(0, 0).get() != tag::BLANK);
            if index >= self.shape.count() || (P::ECC && is_doubtful()) {
                return None;
            }
            mark.add(1);
            if P::ECC {
                self.tag(index, 0).set(tag::USED);
            }
            return Some(self.block(index));
        }
        let block = if P::ECC {
            let index = Word::<P>::decode(link).wrapping_sub(1);
            if index >= self.shape.count() || self.tag(index, 0).get() != tag::FREE {
                return None;
            }
            self.tag(index, 0).set(tag::USED);
            self.block(index)
        } else {
            // SAFETY: a plain link that is not 0 was made by `push` from a block's address.
            unsafe {
                NonNull::new_unchecked(self.blocks.as_ptr().with_addr(self.plain_target(link)))
            }
        };
        head.set_bits(self.link_in(block).bits());
        listed.set_bits(listed_bits.wrapping_sub(Word::<P>::encode(1)));
        Some(block)
    }

    /// Takes a block if one is free, repairing whatever stands in the way.
    #[inline]
    pub(crate) fn take(&self) -> Option<NonNull<u8>> {
        let mut repaired = !P::ECC;
        loop {
            let block = self.take_quickly();
            if block.is_some() || repaired {
                return block;
            }
            self.repair_front();
            repaired = true;
        }
    }

    #[inline(always)]
    fn push(&self, block: NonNull<u8>, link: u32) {
        let PoolState { head, listed, .. } = self.state;
        let (next, listed_bits) = (head.bits(), listed.bits());
        // SAFETY: as in `link_in`. This writes through the pointer, as the bytes may be undefined.
        unsafe { block.cast::<u32>().write(next) };
        head.set(link);
        listed.set_bits(listed_bits.wrapping_add(Word::<P>::encode(1)));
    }

    #[inline(always)]
    fn release(&self, index: u32) {
        self.tag(index, 0).set(tag::FREE);
        self.push(self.block(index), index + 1);
    }

    /// Takes a block back, unless something looks wrong; then it changes nothing.
    ///
    /// # Safety
    ///
    /// `address` is inside the pool, and its block is not used afterwards. Without ECC it is the
    /// start of a block that is handed out.
    #[inline(always)]
    pub(crate) unsafe fn give_quickly(&self, address: usize) -> bool {
        if P::ECC {
            let index = self.index_of(address).filter(|&i| self.tag(i, 0).get() == tag::USED);
            return index.map(|index| self.release(index)).is_some();
        }
        // SAFETY: the address is inside the pool, so it is not null.
        let block = unsafe { NonNull::new_unchecked(self.blocks.as_ptr().with_addr(address)) };
        self.push(block, address.wrapping_sub(self.plain_target(0)) as u32);
        true
    }

    /// The block at `address`, which is inside the pool or near it, as far as it can be told to be live.
    #[inline]
    pub(crate) fn live_block(&self, address: usize) -> Result<NonNull<u8>, FreeError> {
        let index = self.index_of(address).ok_or(FreeError::NotABlock)?;
        if P::ECC {
            self.confirm_used(index)?;
        } else if index >= self.state.mark.peek()
            || self.state.listed.peek() == self.state.mark.peek()
        {
            return Err(FreeError::AlreadyFree);
        }
        Ok(self.block(index))
    }

    /// Takes a block back after every check, repairing whatever stands in the way.
    ///
    /// # Safety
    ///
    /// `address` is inside the pool or near it, and its block is not used afterwards. Without ECC
    /// the block is not on the list.
    #[inline]
    pub(crate) unsafe fn give(&self, address: usize) -> Result<(), FreeError> {
        self.live_block(address)?;
        // SAFETY: the address starts a block, and the caller vouches for the rest.
        unsafe { self.give_quickly(address) };
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn count_failure(&self) {
        self.state.failed.count_one(self.journal);
    }

    #[inline]
    pub(crate) fn status(&self, name: &'static str) -> ClassStatus {
        if P::ECC {
            self.repair_front();
        }
        let (total, peak) = (self.shape.count() as usize, self.state.mark.peek() as usize);
        let used = peak.saturating_sub(self.state.listed.peek() as usize).min(total);
        let failed = self.state.failed.read_or_restart(self.journal) as usize;
        let block_size = self.shape.block_size();
        ClassStatus { name, block_size, total, used, free: total - used, peak, failed, chunks: 0 }
    }

    /// # Safety
    ///
    /// No block that was handed out is used or freed afterwards.
    pub(crate) unsafe fn reset(&self) {
        self.state.clear();
        if P::ECC {
            // SAFETY: with ECC there are this many tags, and they are cells.
            unsafe { self.tags.write_bytes(0, self.shape.tags()) };
        }
    }
}

impl<P: Protection> PoolState<P> {
    pub(crate) fn clear(&self) {
        [&self.head, &self.listed, &self.mark, &self.failed]
            .into_iter()
            .for_each(|word| word.set(0));
    }
}
