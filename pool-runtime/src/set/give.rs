//! Sends a pointer back to where it is from.

use core::num::NonZero;

use super::{Class, Declaration, Set, chunks, queue};
use crate::{
    Event, FreeError,
    code::{Coding, Owner},
    heap::{self, Resized},
};

impl<D: Declaration> Set<D> {
    /// For a size and alignment that are known at compile time.
    ///
    /// # Safety
    ///
    /// `address` is a live block that was taken with this size and alignment, and is given up.
    #[inline(always)]
    pub(crate) unsafe fn give_sized(address: usize, size: usize, align: usize) {
        // SAFETY: that is the class that `take_sized` tried first.
        return_for_class!(|POSITION, home| home.plan().fits(size, align) => unsafe { Self::give_to::<POSITION>(address) });
        // SAFETY: the caller gives the block up.
        unsafe { Self::give_or_count(address) }
    }

    /// # Safety
    ///
    /// `address` is a live block, taken for a request whose class is this one, and is given up.
    unsafe fn give_to<const POSITION: usize>(address: usize) {
        let Some(class) = Class::<D>::at(POSITION) else { return };
        // SAFETY: the block is live, and is given up. A refusal is counted.
        unsafe {
            if const { Class::<D>::stands_alone_at(POSITION) } || class.holds(address) {
                let _ = Self::push::<POSITION>(address, true);
            } else {
                Self::give_or_count(address);
            }
        }
    }

    /// # Safety
    ///
    /// The class holds `address`, and the rest is as for `free_raw`. If `is_live`, the address
    /// starts a live block.
    #[inline(always)]
    unsafe fn push<const POSITION: usize>(address: usize, is_live: bool) -> Result<(), FreeError> {
        let (class, mut may_repair) = (Class::<D>::at(POSITION).ok_or(FreeError::Foreign)?, true);
        while !Self::locked_quietly(
            #[inline(always)]
            |journal| {
                let pool = class.pool(journal);
                // SAFETY: the block is live, or was just checked, or ECC checks it now.
                (is_live || D::Protection::ECC || pool.live_block(address).is_ok())
                    && unsafe { pool.give_quickly(address) }
            },
        ) {
            if !core::mem::take(&mut may_repair) {
                return Err(FreeError::NotABlock);
            }
            Self::repair_class(class, NonZero::new(address))?;
        }
        Self::taken_back(address, class.block_size(), Some(class));
        Ok(())
    }

    /// For callers that have no way to report a refusal, which is still counted.
    ///
    /// # Safety
    ///
    /// As for `free_raw`.
    #[inline(always)]
    pub(crate) unsafe fn give_or_count(address: usize) {
        // SAFETY: the caller's promise is the same.
        let _ = unsafe { Self::give(address) };
    }

    /// # Safety
    ///
    /// As for `free_raw`.
    pub(crate) unsafe fn give(address: usize) -> Result<(), FreeError> {
        // SAFETY: in each case the address is where it was found, and the caller gives it up.
        unsafe {
            if D::CLASSES.is_empty() {
                return Self::give_to_heap(address);
            } else if Class::<D>::any_holds(address) {
                return_for_class!(|POSITION, class| class.holds(address) => Self::push::<POSITION>(address, false));
            }
            Self::give_outside_classes(address)
        }
    }

    /// Out of line, so that a class's block does not pay for the heap's registers.
    ///
    /// # Safety
    ///
    /// As for `free_raw`.
    #[inline(never)]
    unsafe fn give_outside_classes(address: usize) -> Result<(), FreeError> {
        // SAFETY: the caller gives the block up.
        let in_chunk = if Self::HAS_CHUNKS { unsafe { chunks::give::<D>(address) } } else { None };
        let outcome = match in_chunk {
            Some(outcome) => outcome.map(|class| (class.block_size(), Some(class))),
            // SAFETY: the caller gives the block up, and it is not part of a chunk.
            None if Self::HAS_HEAP => return unsafe { Self::give_to_heap(address) },
            None => Err(FreeError::Foreign),
        };
        Self::conclude(address, outcome)
    }

    /// # Safety
    ///
    /// The set has a heap, no chunk holds `address`, and the rest is as for `free_raw`.
    #[inline(always)]
    unsafe fn give_to_heap(address: usize) -> Result<(), FreeError> {
        #[inline(never)]
        unsafe fn anywhere<D: Declaration>(address: usize) -> Result<(), FreeError> {
            // SAFETY: the caller gives the block up.
            let outcome = unsafe { heap::free(Set::<D>::new(), address) };
            Set::<D>::conclude(address, outcome.map(|size| (size, None)))
        }
        // SAFETY: the caller gives the block up, and after `None` it is as it was.
        unsafe {
            match heap::free_in_arena(Self::new(), address) {
                Some(size) => Self::conclude(address, Ok((size, None))),
                None => anywhere::<D>(address),
            }
        }
    }

    #[inline(always)]
    fn conclude(
        address: usize,
        outcome: Result<(usize, Option<Class<D>>), FreeError>,
    ) -> Result<(), FreeError> {
        let (size, class) = outcome.map_err(|error| Self::new().refuse_free(error, address))?;
        Self::taken_back(address, size, class);
        Ok(())
    }

    #[inline(always)]
    fn taken_back(address: usize, size: usize, class: Option<Class<D>>) {
        queue::wake_for::<D>(class);
        D::on_event(Event::Free { address, size });
    }

    /// Makes the block at `address` suit a request where it is, if it can. A `size` of
    /// `usize::MAX` only asks for its capacity.
    ///
    /// # Safety
    ///
    /// As for `realloc_raw`.
    #[inline]
    pub(crate) unsafe fn resize(
        address: usize,
        size: usize,
        align: usize,
    ) -> Result<Resized, FreeError> {
        let in_class = match Class::<D>::holding(address) {
            Some(class) => {
                Some((class, Self::new().locked(|journal| class.pool(journal).live_block(address))))
            }
            None if Self::HAS_CHUNKS => {
                chunks::with_holder(address, |class, pool| (class, pool.live_block(address)))
            }
            None => None,
        };
        match in_class {
            Some((class, block)) => {
                let suits = size <= class.block_size() && address & (align - 1) == 0;
                Ok(Resized { block: block?, old_capacity: class.block_size(), suits })
            }
            None if Self::HAS_HEAP => {
                // SAFETY: the caller gives up the bytes past the new size.
                let resized = unsafe { heap::resize(Self::new(), address, size, align) }?;
                if resized.suits && size < resized.old_capacity {
                    queue::wake_for::<D>(None);
                }
                Ok(resized)
            }
            None => Err(FreeError::Foreign),
        }
    }
}
