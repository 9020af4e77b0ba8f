//! Growth: a full class takes a chunk from the heap, with as many blocks as it was declared with.
//!
//! ```text
//! chunk   | tags | blocks ... |        one heap block; only ECC has the tags
//! map     | count | slots, by rising address ... |
//! ```
//!
//! A chunk's state is in a slot that never moves, so walks over the slots take one lock for each.

use core::ptr::NonNull;

use super::{Class, Declaration, Set, queue};
use crate::{
    ClassStatus, Event, FreeError,
    code::{
        Checked, Coding, Damaged, Journal, Owner, Pointer, Protection, Word,
        scrub::{Scrubber, Step},
    },
    heap,
    pool::{LockedPool, PoolState},
};

#[repr(C)]
pub(super) struct Slot<P: Protection> {
    start: Pointer<P, u8>,
    /// The class's position plus one, or 0 for a vacant slot.
    class: Word<P>,
    state: PoolState<P>,
}

/// A class's blocks in use in chunks, kept only to know their peak.
#[repr(C)]
pub(super) struct Growth<P> {
    used: Word<P>,
    peak: Word<P>,
}

/// A live chunk, while the lock is held.
struct Chunk<'a, D: Declaration> {
    slot: &'a Slot<D::Protection>,
    class: Class<D>,
    start: NonNull<u8>,
    journal: &'a Journal<D::Protection>,
}

/// The bytes in front of a chunk's blocks. With ECC they also keep every block away from the start
/// of the heap block, so a chunk that damage made the set forget cannot be freed by accident.
fn lead_bytes<D: Declaration>(class: Class<D>) -> usize {
    let tags = if D::Protection::ECC { class.plan().shape.count() as usize } else { 0 };
    (tags * size_of::<u16>() + class.plan().align as usize - 1) & !(class.plan().align as usize - 1)
}

impl<D: Declaration> Chunk<'_, D> {
    #[inline]
    fn with_pool<R>(&self, f: impl FnOnce(LockedPool<'_, D::Protection>) -> R) -> R {
        let shape = self.class.plan().shape.sealable(false);
        // SAFETY: `grow` laid the chunk out so, with zeroed tags, and cleared the slot's state.
        f(unsafe {
            LockedPool::new(
                &self.slot.state,
                &shape,
                self.start.add(lead_bytes(self.class)),
                self.start.cast(),
                self.journal,
            )
        })
    }

    fn take(&self) -> Option<NonNull<u8>> {
        let block = self.with_pool(|pool| pool.take())?;
        let Growth { used, peak } = growth_of(self.class)?;
        used.count_one(self.journal);
        peak.set(peak.read_or_restart(self.journal).max(used.peek()));
        Some(block)
    }
}

fn growth_of<D: Declaration>(class: Class<D>) -> Option<&'static Growth<D::Protection>> {
    D::control().growth.get(class.position())
}

/// The slots and their order by address, while the lock is held.
struct Map<'a, D: Declaration> {
    journal: &'a Journal<D::Protection>,
}

impl<'a, D: Declaration> Map<'a, D> {
    const SLOTS: u32 = D::OUTLINE.chunks as u32;

    fn locked<R>(f: impl FnOnce(&Map<'_, D>) -> R) -> R {
        Set::<D>::new().locked(|journal| f(&Map { journal }))
    }

    fn word(&self, position: u32) -> Checked<&'a Word<D::Protection>> {
        D::control().map.get(position as usize).ok_or_else(|| self.damaged())
    }

    #[inline(always)]
    fn slot(&self, slot: u32) -> Checked<&'a Slot<D::Protection>> {
        D::control().slots.get(slot as usize).ok_or_else(|| self.damaged())
    }

    fn damaged(&self) -> Damaged {
        self.journal.damaged(D::control().map.as_ptr().addr())
    }

    fn len(&self) -> Checked<u32> {
        self.word(0)?.read(Self::SLOTS, self.journal)
    }

    /// The chunk in a slot. Damage makes the set forget it, and the caller must then rebuild.
    #[inline(never)]
    fn try_chunk(&self, slot: u32) -> Checked<Option<Chunk<'a, D>>> {
        let slot = self.slot(slot)?;
        let read = || {
            let class = slot.class.read(D::CLASSES.len() as u32, self.journal)?;
            let (class, start) =
                (Class::at((class as usize).wrapping_sub(1)), slot.start.read(self.journal)?);
            Ok(class.zip(start).map(|(class, start)| Chunk {
                slot,
                class,
                start,
                journal: self.journal,
            }))
        };
        read().inspect_err(|Damaged| vacate(slot))
    }

    fn chunk(&self, slot: u32) -> Option<Chunk<'a, D>> {
        self.or_rebuild(|| self.try_chunk(slot)).flatten()
    }

    fn chunk_of(&self, class: Class<D>, slot: u32) -> Option<Chunk<'a, D>> {
        self.chunk(slot).filter(|chunk| chunk.class.position() == class.position())
    }

    #[inline(always)]
    fn slot_at(&self, rank: u32) -> Checked<u32> {
        self.word(1 + rank)?.read(Self::SLOTS - 1, self.journal)
    }

    #[inline(always)]
    fn ranked(&self, rank: u32) -> Checked<Chunk<'a, D>> {
        self.try_chunk(self.slot_at(rank)?)?.ok_or_else(|| self.damaged())
    }

    /// How many chunks start at or below `address`. A binary search.
    #[inline(never)]
    fn search(&self, address: usize) -> Checked<u32> {
        let (mut low, mut high) = (0, self.len()?);
        while low < high {
            let middle = (low + high) / 2;
            let slot = self.slot(self.slot_at(middle)?)?;
            let start = slot.start.read(self.journal).inspect_err(|Damaged| vacate(slot))?;
            if start.ok_or_else(|| self.damaged())?.addr().get() <= address {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        Ok(low)
    }

    /// The last chunk that starts at or below `address`.
    #[inline(always)]
    fn last_up_to(&self, address: usize) -> Checked<Option<Chunk<'a, D>>> {
        self.search(address)?.checked_sub(1).map(|rank| self.ranked(rank)).transpose()
    }

    fn insert(&self, slot: u32, address: usize) -> Checked {
        let (rank, len) = (self.search(address)?, self.len()?);
        let mut carried = Word::<D::Protection>::encode(slot);
        for word in D::control().map.iter().take(len as usize + 2).skip(rank as usize + 1) {
            let displaced = word.bits();
            word.set_bits(carried);
            carried = displaced;
        }
        self.word(0).map(|count| count.set(len + 1))
    }

    fn remove(&self, address: usize) -> Checked {
        let (rank, len) = (self.search(address)?, self.len()?);
        let words = D::control().map.get(rank as usize..=len as usize).unwrap_or_default();
        words.iter().zip(words.iter().skip(1)).for_each(|(word, next)| word.set_bits(next.bits()));
        self.word(0).map(|count| count.set(len.saturating_sub(1)))
    }

    /// Runs `f`, and once more after sorting the slots anew if it meets damage.
    #[inline]
    fn or_rebuild<T>(&self, f: impl Fn() -> Checked<T>) -> Option<T> {
        f().or_else(|Damaged| {
            self.rebuild();
            f()
        })
        .ok()
    }

    #[cold]
    #[inline(never)]
    fn rebuild(&self) {
        if D::Protection::ECC {
            D::control().map.iter().for_each(|word| word.set(0));
            for slot in 0..Self::SLOTS {
                if let Ok(Some(chunk)) = self.try_chunk(slot) {
                    let _ = self.insert(slot, chunk.start.addr().get());
                }
            }
        }
    }

    fn check_order(&self) -> Checked {
        let mut live = 0;
        for slot in 0..Self::SLOTS {
            live += u32::from(self.try_chunk(slot)?.is_some());
        }
        if self.len()? != live {
            return Err(self.damaged());
        }
        (1..live).try_for_each(|rank| {
            if self.ranked(rank - 1)?.start < self.ranked(rank)?.start {
                Ok(())
            } else {
                Err(self.damaged())
            }
        })
    }
}

fn vacate<P: Protection>(slot: &Slot<P>) {
    slot.class.set(0);
    slot.start.set(None);
}

fn slots<D: Declaration>() -> core::ops::Range<u32> {
    0..Map::<D>::SLOTS
}

/// A block from one of the class's chunks.
pub(super) fn take<D: Declaration>(class: Class<D>) -> Option<NonNull<u8>> {
    slots::<D>().find_map(|slot| Map::<D>::locked(|map| map.chunk_of(class, slot)?.take()))
}

/// A block from a new chunk.
pub(super) fn grow<D: Declaration>(class: Class<D>) -> Option<NonNull<u8>> {
    let first_vacant =
        slots::<D>().find(|&slot| Map::<D>::locked(|map| map.chunk(slot).is_none()))?;
    let (lead, plan) = (lead_bytes(class), class.plan());
    let start = heap::allocate(Set::<D>::new(), lead + plan.shape.bytes(), plan.align as usize)?;
    // SAFETY: the heap block has room for the lead and the blocks, and no one else knows it yet.
    unsafe { start.write_bytes(0, lead) };
    // Another caller may have taken the vacant slot since.
    let block = (first_vacant..Map::<D>::SLOTS).find_map(|index| {
        Map::<D>::locked(|map| {
            let slot =
                D::control().slots.get(index as usize).filter(|_| map.chunk(index).is_none())?;
            slot.class.set(class.position() as u32 + 1);
            slot.start.set(Some(start));
            slot.state.clear();
            if map.insert(index, start.addr().get()).is_err() {
                map.rebuild();
            }
            Some(Chunk { slot, class, start, journal: map.journal }.take())
        })
    });
    match block {
        Some(_) => D::on_event(Event::ChunkTaken { class: class.name() }),
        // SAFETY: the chunk found no slot, so no one has seen it.
        None => unsafe { return_to_heap::<D>(start) },
    }
    // A waiter may have found neither the chunk nor room on the heap in the meantime.
    queue::wake_for::<D>(block.map(|_| class));
    block?
}

/// # Safety
///
/// The chunk is in no slot, and none of its blocks is live.
#[inline(never)]
unsafe fn return_to_heap<D: Declaration>(start: NonNull<u8>) {
    // SAFETY: nothing refers to the chunk. If the heap refuses it, it stays counted as used.
    let _ = unsafe { heap::free(Set::<D>::new(), start.addr().get()) };
}

/// Runs `f` under the lock on the chunk that holds `address`, in its blocks or its lead, if there is one.
#[inline]
pub(super) fn with_holder<D: Declaration, R>(
    address: usize,
    f: impl FnOnce(Class<D>, LockedPool<'_, D::Protection>) -> R,
) -> Option<R> {
    Map::<D>::locked(|map| {
        let chunk = map.or_rebuild(|| map.last_up_to(address))??;
        let is_inside = address - chunk.start.addr().get()
            < lead_bytes(chunk.class) + chunk.class.plan().shape.bytes();
        is_inside.then(|| chunk.with_pool(|pool| f(chunk.class, pool)))
    })
}

/// `None` if no chunk holds `address`.
///
/// # Safety
///
/// As for `free_raw`.
#[inline(never)]
pub(super) unsafe fn give<D: Declaration>(address: usize) -> Option<Result<Class<D>, FreeError>> {
    with_holder(address, |class: Class<D>, pool| {
        // SAFETY: the caller vouches for the block.
        unsafe { pool.give(address) }?;
        if let Some(Growth { used, .. }) = growth_of(class) {
            used.set(used.read_or_restart(pool.journal()).saturating_sub(1));
        }
        Ok(class)
    })
}

/// Returns how many chunks went back to the heap.
pub(super) fn trim<D: Declaration>() -> usize {
    let emptied = slots::<D>().filter_map(|slot| {
        Map::<D>::locked(|map| {
            let chunk = map
                .chunk(slot)
                .filter(|chunk| chunk.with_pool(|pool| pool.status("").used) == 0)?;
            let removed = map.remove(chunk.start.addr().get());
            vacate(chunk.slot);
            if removed.is_err() {
                map.rebuild();
            }
            Some((chunk.class, chunk.start))
        })
    });
    emptied.fold(0, |count, (class, start)| {
        // SAFETY: the chunk was empty when it left its slot.
        unsafe { return_to_heap::<D>(start) };
        D::on_event(Event::ChunkReturned { class: class.name() });
        count + 1
    })
}

/// Adds a class's chunks to the figures of its declared blocks.
pub(super) fn add_to_status<D: Declaration>(class: Class<D>, status: &mut ClassStatus) {
    let Some(growth) = growth_of(class) else { return };
    // Chunks are only used once the declared blocks are full.
    if let peak @ 1.. = Set::<D>::new().locked(|journal| growth.peak.read_or_restart(journal)) {
        status.peak = status.total + peak as usize;
    }
    for slot in slots::<D>() {
        let chunk = Map::<D>::locked(|map| {
            let chunk = map.chunk_of(class, slot)?;
            Some(chunk.with_pool(|pool| pool.status("")))
        });
        if let Some(ClassStatus { total, used, free, .. }) = chunk {
            (status.total, status.used, status.free) =
                (status.total + total, status.used + used, status.free + free);
            status.chunks += 1;
        }
    }
    status.peak = status.peak.max(status.used);
}

pub(super) fn check<D: Declaration>(journal: &Journal<D::Protection>) -> Checked {
    let map = Map::<D> { journal };
    map.check_order().inspect_err(|Damaged| map.rebuild())?;
    slots::<D>()
        .filter_map(|slot| map.chunk(slot))
        .try_for_each(|chunk| chunk.with_pool(|pool| pool.check()))
}

/// The chunks' parts of a pass: the map, each class's growth, then each slot.
pub(super) fn scrub<D: Declaration>(scrubber: &mut Scrubber<'_, Set<D>>) {
    scrubber.part(&|position, journal| {
        let Some(word) = D::control().map.get(position as usize) else { return Step::last(0) };
        if word.read(Map::<D>::SLOTS, journal).is_err() {
            Map::<D> { journal }.rebuild();
        }
        Step { bytes: size_of_val(word), next: Some(position + 1) }
    });
    scrubber.part(&|position, journal| {
        let Some(growth) = D::control().growth.get(position as usize) else { return Step::last(0) };
        growth.used.read_or_restart(journal);
        growth.peak.read_or_restart(journal);
        Step { bytes: size_of_val(growth), next: Some(position + 1) }
    });
    for slot in slots::<D>() {
        scrubber.part(&|position, journal| match (Map::<D> { journal }).chunk(slot) {
            Some(chunk) => chunk.with_pool(|pool| pool.scrub(position)),
            None => Step::last(size_of::<Slot<D::Protection>>()),
        });
    }
}

/// Forgets every chunk. The caller empties the heap.
pub(super) fn reset<D: Declaration>(_locked: &Journal<D::Protection>) {
    let control = D::control();
    control.slots.iter().for_each(vacate);
    let growth = control.growth.iter().flat_map(|growth| [&growth.used, &growth.peak]);
    growth.chain(control.map).for_each(|word| word.set(0));
}
