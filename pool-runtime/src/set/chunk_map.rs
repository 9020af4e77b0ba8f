//! The slots that hold a set's chunks, and their order by address.
//!
//! ```text
//! chunk   | tags | blocks ... |        one heap block; only ECC has the tags
//! map     | count | slots, by rising address ... |
//! ```
//!
//! A chunk enters and leaves its slot under the lock that takes it from the heap or gives it back, so
//! its room is never out of sight. It enters the map under a later lock, before its first block is
//! taken, and leaves it under an earlier one. That keeps each lock short.

use core::ptr::NonNull;

use super::{Class, Declaration, Set, control::ChunkSlot};
use crate::{
    ecc::{Checked, Coding, Damaged, Word, address_of},
    owner::Locked,
    pool::LockedPool,
};

/// A live chunk, while the lock is held.
pub(crate) struct Chunk<'l, D: Declaration> {
    locked: Locked<'l, Set<D>>,
    slot: &'l ChunkSlot<D::Protection>,
    pub(crate) class: Class<D>,
    pub(super) start: NonNull<u8>,
    pub(super) is_mapped: bool,
}

/// The bytes in front of a chunk's blocks. With ECC they also keep every block away from the start
/// of the heap block, so a chunk that damage made the set forget cannot be freed by accident.
pub(super) fn lead_bytes<D: Declaration>(class: Class<D>) -> usize {
    const { D::OUTLINE.options.margins }.chunk_lead(
        D::Protection::ECC,
        class.count() as usize,
        class.plan().align as usize,
    )
}

impl<D: Declaration> Chunk<'_, D> {
    #[inline]
    pub(crate) fn with_pool<R>(&self, f: impl FnOnce(LockedPool<'_, D::Protection>) -> R) -> R {
        let shape = self.class.strides().sealable(false);
        // SAFETY: the chunk has this layout, and `install` cleared the list and the first tag.
        f(unsafe {
            LockedPool::new(
                &self.slot.list,
                &shape,
                self.start.add(lead_bytes(self.class)),
                self.start.cast(),
                self.locked.log(),
            )
        })
    }

    pub(super) fn holds(&self, address: usize) -> bool {
        address.wrapping_sub(self.start.addr().get())
            < lead_bytes(self.class) + self.class.strides().bytes()
    }

    fn set_mapped(&self, is_mapped: bool) {
        self.slot.class.set(2 * (self.class.position() as u32 + 1) + u32::from(is_mapped));
    }
}

#[derive(Clone, Copy)]
pub(crate) struct ChunkMap<'l, D: Declaration>(pub(crate) Locked<'l, Set<D>>);

impl<'l, D: Declaration> ChunkMap<'l, D> {
    pub(super) const SLOTS: u32 = D::OUTLINE.options.max_chunks as u32;

    fn damaged(&self) -> Damaged {
        self.0.log().damaged(address_of(self.0.chunk_map()))
    }

    #[inline(always)]
    fn slot(&self, slot: u32) -> Checked<&'l ChunkSlot<D::Protection>> {
        self.0.chunk_slots().get(slot as usize).ok_or_else(|| self.damaged())
    }

    /// The count, or the slot at a rank counted from 1.
    #[inline(always)]
    pub(super) fn entry(&self, position: u32) -> Checked<u32> {
        self.0
            .chunk_map()
            .get(position as usize)
            .ok_or_else(|| self.damaged())?
            .read(Self::SLOTS, self.0.log())
    }

    /// # Safety
    ///
    /// The slot is vacant. `start` is a heap block with room for the class's lead and blocks, and is
    /// given up.
    pub(super) unsafe fn install(&self, slot: u32, class: Class<D>, start: NonNull<u8>) {
        let Ok(slot) = self.slot(slot) else { return };
        debug_assert!((start.addr().get() + lead_bytes(class)).is_multiple_of(size_of::<u32>()));
        slot.start.set(Some(start));
        slot.list.clear();
        if D::Protection::ECC {
            // SAFETY: with ECC the lead starts with the first tag.
            unsafe { start.cast::<u16>().write(0) };
        }
        Chunk { locked: self.0, slot, class, start, is_mapped: false }.set_mapped(false);
    }

    pub(super) fn vacate(&self, slot: u32) {
        if let Ok(slot) = self.slot(slot) {
            slot.class.set(0);
            slot.start.set(None);
        }
    }

    /// The chunk in a slot. Damage makes the set forget it, and the caller must then rebuild.
    #[inline(never)]
    fn try_chunk(&self, number: u32) -> Checked<Option<Chunk<'l, D>>> {
        let (slot, log) = (self.slot(number)?, self.0.log());
        let read = || {
            let (word, start) =
                (slot.class.read(2 * D::CLASSES.len() as u32 + 1, log)?, slot.start.read(log)?);
            match (Class::at((word as usize / 2).wrapping_sub(1)), start) {
                (Some(class), Some(start)) => {
                    Ok(Some(Chunk { locked: self.0, slot, class, start, is_mapped: word % 2 == 1 }))
                }
                (None, None) => Ok(None),
                _ => Err(log.damaged(address_of(slot))),
            }
        };
        read().inspect_err(|Damaged(_)| self.vacate(number))
    }

    pub(crate) fn chunk(&self, slot: u32) -> Option<Chunk<'l, D>> {
        self.or_rebuild(|| self.try_chunk(slot)).flatten()
    }

    fn ranked(&self, rank: u32) -> Checked<Chunk<'l, D>> {
        self.try_chunk(self.entry(rank)?)?.ok_or_else(|| self.damaged())
    }

    /// How many chunks in the map start at or below `address`. A binary search.
    #[inline(never)]
    fn search(&self, address: usize) -> Checked<u32> {
        let (mut low, mut high) = (0, self.entry(0)?);
        while low < high {
            let middle = (low + high).div_ceil(2);
            let slot = self.entry(middle)?;
            let start = self
                .slot(slot)?
                .start
                .read(self.0.log())
                .inspect_err(|Damaged(_)| self.vacate(slot))?;
            if start.ok_or_else(|| self.damaged())?.addr().get() <= address {
                low = middle;
            } else {
                high = middle - 1;
            }
        }
        Ok(low)
    }

    /// The chunk that holds `address`, in its blocks or its lead.
    #[inline]
    pub(crate) fn holder(&self, address: usize) -> Option<Chunk<'l, D>> {
        let last = || match self.search(address)? {
            0 => Ok(None),
            rank => self.ranked(rank).map(Some),
        };
        self.or_rebuild(last)?.filter(|chunk| chunk.holds(address))
    }

    /// Puts the chunk in `slot` into the map, or takes it out.
    pub(super) fn set_mapped(&self, slot: u32, chunk: &Chunk<'l, D>, is_mapped: bool) {
        chunk.set_mapped(is_mapped);
        if self.shift(slot, chunk, is_mapped).is_err() {
            self.rebuild();
        }
    }

    fn shift(&self, slot: u32, chunk: &Chunk<'l, D>, enters: bool) -> Checked {
        let (len, words) = (self.entry(0)? as usize, self.0.chunk_map());
        let rank = self.search(chunk.start.addr().get())? as usize;
        // Each word's bits move to the next, so an earlier flip stays correctable.
        let carry = |bits, word: &Word<D::Protection>| word.replace_bits(bits);
        if enters {
            let moved = words.get(rank + 1..len + 2).ok_or_else(|| self.damaged())?;
            moved.iter().fold(Word::<D::Protection>::encode(slot), carry);
        } else {
            let moved =
                words.get(rank..len + 1).filter(|_| rank > 0).ok_or_else(|| self.damaged())?;
            moved.iter().rfold(0, carry);
        }
        words.first().inspect(|count| count.step(if enters { 1 } else { -1 }));
        Ok(())
    }

    /// Runs `f`, and once more after sorting the slots anew if it meets damage.
    #[inline]
    fn or_rebuild<T>(&self, f: impl Fn() -> Checked<T>) -> Option<T> {
        let mut has_rebuilt = !D::Protection::ECC;
        loop {
            match f() {
                Err(Damaged(_)) if !has_rebuilt => self.rebuild(),
                outcome => return outcome.ok(),
            }
            has_rebuilt = true;
        }
    }

    #[cold]
    #[inline(never)]
    pub(super) fn rebuild(&self) {
        if D::Protection::ECC {
            self.0.chunk_map().iter().for_each(|word| word.set(0));
            for slot in 0..Self::SLOTS {
                if let Ok(Some(chunk @ Chunk { is_mapped: true, .. })) = self.try_chunk(slot) {
                    let _ = self.shift(slot, &chunk, true);
                }
            }
        }
    }

    /// Checks that the map has each chunk that says it is there, in order. It stops after a
    /// correction, and says whether it got through.
    pub(super) fn check(&self) -> Checked<bool> {
        let (stamp, len, mut mapped) = (self.0.log().stamp(), self.entry(0)?, 0);
        for slot in 0..Self::SLOTS {
            mapped += u32::from(self.try_chunk(slot)?.is_some_and(|chunk| chunk.is_mapped));
            let rank = slot + 1;
            if rank <= len
                && (!self.ranked(rank)?.is_mapped
                    || (rank > 1 && self.ranked(rank - 1)?.start >= self.ranked(rank)?.start))
            {
                return Err(self.damaged());
            } else if stamp != self.0.log().stamp() {
                return Ok(false);
            }
        }
        if len == mapped { Ok(true) } else { Err(self.damaged()) }
    }
}
