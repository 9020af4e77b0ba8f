//! Equal blocks on a free list: the core of every class, chunk and standalone pool.
//!
//! ```text
//!            below the mark                 never handed out
//! blocks  | used | link | used | link |      |      |      |
//! tags    | USED | FREE | USED | FREE | UNUSED| UNUSED| UNUSED|     with ECC only
//!                   ^-------------'^-- head
//! ```
//!
//! This module is **trusted**. It keeps these invariants, and all state starts at zero:
//!
//! 1. A block that is on the list, or from the mark on, has no owner. One on the list starts with
//!    its link.
//! 2. Without ECC, every link is 0 or leads to a block on the list.
//! 3. With ECC the tags below the mark are the truth, and the list is an index into them. A block
//!    is handed out only if its tag is `FREE`, and every index is compared with the count.

#[cfg(feature = "inspect")]
mod dumped;
mod inspect;
mod list;
mod queue;
mod repair;
mod sealed;
pub(crate) mod shape;
mod stamps;

use core::{cell::Cell, ptr::NonNull};

#[cfg(feature = "inspect")]
pub(crate) use dumped::{DumpedPool, PoolPlace, Seals};
pub(crate) use list::FreeList;
pub(crate) use queue::QUEUE_BYTES;
pub(crate) use sealed::{Unit, with_diagnosis};
pub(crate) use shape::Shape;

use crate::{
    ClassStatus, Ecc, FreeError,
    ecc::{FaultLog, Protection, Word, tag},
};

/// A pool, while its owner's lock is held.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct LockedPool<'l, P: Protection> {
    list: &'l FreeList<P>,
    log: &'l FaultLog<P>,
    shape: &'l Shape,
    blocks: NonNull<u8>,
    /// The first tag of every block, then every second tag, and so on.
    tags: NonNull<Cell<u16>>,
}

impl<'l, P: Protection> LockedPool<'l, P> {
    /// Without ECC on 32 bits a link is the block's address, which saves all arithmetic.
    const LINKS_ARE_ADDRESSES: bool = !P::ECC && usize::BITS == 32;

    /// # Safety
    ///
    /// `blocks` is 4-aligned and has `shape.bytes()` bytes. With ECC, `tags` has `shape.tags()`
    /// tags. The list began as zeros, as did the first tag and, if the shape is sealable, all of
    /// them. All three always go together, and only the lock that gave `log` guards them.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) unsafe fn new(
        list: &'l FreeList<P>,
        shape: &'l Shape,
        blocks: NonNull<u8>,
        tags: NonNull<Cell<u16>>,
        log: &'l FaultLog<P>,
    ) -> Self {
        Self { list, log, shape, blocks, tags }
    }

    /// The same pool, if it has ECC. What takes one is not generic, so all sets share it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn coded(&self) -> Option<&LockedPool<'l, Ecc>> {
        // SAFETY: `Ecc` is the only protection with ECC, so the two types are one.
        if P::ECC { Some(unsafe { &*core::ptr::from_ref(self).cast() }) } else { None }
    }

    pub(crate) const fn shape(&self) -> &'l Shape {
        self.shape
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn holds(&self, address: usize) -> bool {
        address.wrapping_sub(self.blocks.as_ptr().addr()) < self.shape.bytes()
    }

    /// # Safety
    ///
    /// The index is below the count.
    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn block(&self, index: u32) -> NonNull<u8> {
        debug_assert!(index < self.shape.count());
        // SAFETY: so this is inside `blocks`.
        unsafe { self.blocks.add((index as usize).wrapping_mul(self.shape.block_size())) }
    }

    /// # Safety
    ///
    /// The pool has ECC, and that unit of that block.
    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn tag(&self, index: u32, unit: u32) -> &'l Cell<u16> {
        debug_assert!(
            P::ECC && index < self.shape.count() && unit < self.shape.tags_per_block(),
            "no such tag"
        );
        // SAFETY: with ECC there is a tag for each unit.
        unsafe {
            self.tags
                .add(unit.wrapping_mul(self.shape.count()).wrapping_add(index) as usize)
                .as_ref()
        }
    }

    /// # Safety
    ///
    /// The pool has that block.
    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn mark_used(&self, index: u32) {
        if P::ECC {
            // SAFETY: with ECC every block has a tag. A chunk's may never have been written, and
            // `Cell::set` would read it.
            unsafe { self.tag(index, 0).as_ptr().write(tag::USED) };
        }
    }

    /// The pool's own pointer to `address`. On 32 bits it is not made by way of an offset, which
    /// would take two more registers.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn pointer_to(&self, address: usize) -> *mut u8 {
        if usize::BITS > 32 {
            return self.blocks.as_ptr().with_addr(address);
        }
        self.blocks.as_ptr().expose_provenance();
        core::ptr::with_exposed_provenance_mut(address)
    }

    /// The index of the block that starts at `address`, which is inside the pool or near it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn index_of(&self, address: usize) -> Option<u32> {
        let index = self.shape.index_at(address.wrapping_sub(self.blocks.as_ptr().addr()) as u32);
        if index < self.shape.count() { Some(index) } else { None }
    }

    /// The address that a plain link of 0 would stand for.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn origin(&self) -> usize {
        if Self::LINKS_ARE_ADDRESSES { 0 } else { self.blocks.as_ptr().addr().wrapping_sub(1) }
    }

    /// Takes a block if one is free and nothing looks wrong, and otherwise changes nothing.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn pop(&self) -> Option<NonNull<u8>> {
        let count = self.shape.count();
        let [link, listed_bits] = [self.list.head.bits(), self.list.listed.bits()];
        // SAFETY: each index is compared with the count (3), a plain link leads to a block (2), and
        // a block on the list starts with its link (1).
        unsafe {
            let block = if link == 0 {
                let index = self.list.mark.peek();
                // Zero is a codeword, so only its first tag tells a new pool from a zeroed mark.
                if index >= count
                    || (P::ECC
                        && (listed_bits != 0
                            || (index == 0 && self.tag(0, 0).get() != tag::UNUSED)))
                {
                    return None;
                }
                self.list.mark.step(1);
                self.mark_used(index);
                self.erase_stamp(self.block(index), link);
                self.block(index)
            } else {
                let index = Word::<P>::decode(link).wrapping_sub(1);
                let block = if !P::ECC {
                    NonNull::new_unchecked(
                        self.pointer_to(self.origin().wrapping_add(link as usize)),
                    )
                } else if index < count && self.tag(index, 0).get() == tag::FREE {
                    self.block(index)
                } else {
                    return None;
                };
                debug_assert!(
                    P::ECC || self.holds(block.addr().get()),
                    "a link leaves the pool (2)"
                );
                let next = *block.as_ptr().cast::<u32>() ^ self.key_of(block);
                if P::ECC && Word::<P>::decode(next) > count {
                    return None;
                }
                self.list.head.set_bits(next);
                let listed_bits = listed_bits.wrapping_sub(Word::<P>::encode(1));
                self.list.listed.set_bits(listed_bits);
                self.erase_stamp(block, listed_bits);
                self.mark_used(index);
                block
            };
            Some(block)
        }
    }

    /// Repairs what the next `pop` needs.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn repair(&self) {
        if let Some(pool) = self.coded() {
            pool.repair_front();
        }
    }

    /// Takes a block if one is free, repairing whatever stands in the way.
    #[inline]
    pub(crate) fn allocate(&self) -> Option<NonNull<u8>> {
        let mut repaired = !P::ECC;
        loop {
            let block = self.pop();
            if block.is_some() || repaired {
                return block;
            }
            self.repair();
            repaired = true;
        }
    }

    /// # Safety
    ///
    /// `link` leads to `block`, which has no owner and is not on the list.
    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn link(&self, block: NonNull<u8>, link: u32) {
        let [next, listed_bits] = [self.list.head.bits(), self.list.listed.bits()];
        // SAFETY: blocks are 4-aligned and at least 4 bytes, and this one is the pool's again.
        unsafe {
            *block.as_ptr().cast::<u32>() = next ^ self.key_of(block);
            self.stamp(block);
        }
        self.list.head.set(link);
        self.list.listed.set_bits(listed_bits.wrapping_add(Word::<P>::encode(1)));
    }

    /// Takes a block back, unless something looks wrong; then it changes nothing.
    ///
    /// # Safety
    ///
    /// `address` is inside the pool, or with ECC near it, and its block is not used afterwards. Without ECC,
    /// or if the shape is not sealable, `live_block` would accept it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) unsafe fn push(&self, address: usize) -> bool {
        debug_assert!(P::ECC || self.index_of(address).is_some(), "the block is not this pool's");
        // SAFETY: the address is inside the pool, and with ECC its index and its tag are checked.
        unsafe {
            let block = NonNull::new_unchecked(self.pointer_to(address));
            let link = match self.index_of(address) {
                _ if !P::ECC => address.wrapping_sub(self.origin()) as u32,
                Some(index) if self.tag(index, 0).get() == tag::USED => {
                    self.tag(index, 0).set(tag::FREE);
                    index.wrapping_add(1)
                }
                _ => return false,
            };
            self.link(block, link);
        }
        true
    }

    /// The block at `address`, which is inside the pool or near it, if it is live.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn live_block(&self, address: usize) -> Result<NonNull<u8>, FreeError> {
        let Some(index) = self.index_of(address) else { return Err(FreeError::NotABlock) };
        // SAFETY: the index is below the count.
        unsafe {
            if let Some(pool) = self.coded() {
                pool.confirm_used(index)?;
            } else if const { !P::ECC }
                && (index >= self.list.mark.peek() || self.is_listed(self.block(index)))
            {
                return Err(FreeError::AlreadyFree);
            }
            Ok(self.block(index))
        }
    }

    /// Takes a block back after every check, repairing whatever stands in the way.
    ///
    /// # Safety
    ///
    /// `address` is inside the pool or near it, and its block is not used afterwards.
    #[inline]
    pub(crate) unsafe fn free(&self, address: usize) -> Result<(), FreeError> {
        self.live_block(address)?;
        // SAFETY: the address starts a live block, which is given up.
        unsafe { self.push(address) };
        Ok(())
    }

    /// The figures, but for the name and the failures.
    #[inline]
    pub(crate) fn status(&self) -> ClassStatus {
        self.repair();
        let (total, peak) = (self.shape.count() as usize, self.list.mark.peek() as usize);
        let used = peak.saturating_sub(self.list.listed.peek() as usize).min(total);
        let block_size = self.shape.block_size();
        ClassStatus { block_size, total, used, free: total - used, peak, ..ClassStatus::default() }
    }

    /// Whether no block is in use. A flipped bit can say no, but never yes.
    #[inline]
    pub(crate) fn is_unused(&self) -> bool {
        self.list.is_complete()
    }

    /// The peak is the mark, which can go back only while no block is in use.
    pub(crate) fn restart_peak(&self) {
        if self.status().used == 0 {
            // SAFETY: no block is live.
            unsafe { self.reset(1) };
        }
    }

    /// Empties the list, and zeroes up to so many tags.
    ///
    /// # Safety
    ///
    /// No block that was handed out is used or freed afterwards, and no tag that is left is sealed.
    pub(crate) unsafe fn reset(&self, tags: usize) {
        self.list.clear();
        if P::ECC {
            // SAFETY: with ECC there are this many tags, and they are cells.
            unsafe { self.tags.write_bytes(0, self.shape.tags().min(tags)) };
        }
    }
}
