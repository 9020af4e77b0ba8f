//! Growth: a full class takes a chunk from the heap, with as many blocks as it was declared with.
//! A chunk's state is in a slot that never moves, so walks over the slots take one lock for each.

use core::{alloc::Layout, cell::Cell, ops::Range, ptr::NonNull};

use scopeguard::ScopeGuard;

use super::{
    Class, Declaration, Notice, Set, Supplier,
    chunk_map::{Chunk, ChunkMap, lead_bytes},
    control::{ChunkSlot, Growth},
    free::free_in_pool,
    waiting,
};
use crate::{
    ClassStatus, Fault, FreeError,
    ecc::Damaged,
    owner::{Locked, Owner, check_in_steps, lock},
    pool::LockedPool,
    scrub::{Scrubber, Step},
};

fn slots<D: Declaration>() -> Range<u32> {
    0..ChunkMap::<D>::SLOTS
}

fn with_map<D: Declaration, R>(f: impl FnOnce(ChunkMap<'_, D>) -> R) -> R {
    lock(Set::<D>::new(), |locked| f(ChunkMap(locked)))
}

fn chunk_of<'l, D: Declaration>(
    map: &ChunkMap<'l, D>,
    class: Class<D>,
    slot: u32,
) -> Option<Chunk<'l, D>> {
    map.chunk(slot).filter(|chunk| chunk.class.position() == class.position())
}

fn growth_of<'l, D: Declaration>(
    locked: Locked<'l, Set<D>>,
    class: Class<D>,
) -> Option<&'l Growth<D::Protection>> {
    locked.growth().get(class.position())
}

/// A block from one of the class's chunks.
pub(super) fn allocate<D: Declaration>(class: Class<D>) -> Option<NonNull<u8>> {
    slots::<D>().find_map(|slot| allocate_from(class, slot))
}

fn allocate_from<D: Declaration>(class: Class<D>, slot: u32) -> Option<NonNull<u8>> {
    loop {
        let block = with_map(|map| {
            let chunk = chunk_of(&map, class, slot)?;
            if !chunk.is_mapped {
                map.set_mapped(slot, &chunk, true);
                return Some(None);
            }
            let block = chunk.with_pool(|pool| D::Supplier::from_pool(&pool))?;
            let (Growth { used, peak }, log) = (growth_of(map.0, class)?, map.0.log());
            used.count_one(log);
            peak.set(peak.count(log).max(used.peek()));
            Some(Some(block))
        })?;
        if block.is_some() {
            return block;
        }
    }
}

/// A block from a new chunk.
pub(super) fn grow<D: Declaration>(class: Class<D>) -> Option<NonNull<u8>> {
    let layout = Layout::from_size_align(
        lead_bytes(class)
            + const { D::OUTLINE.options.margins }
                .strides_bytes(class.strides().block_size(), class.count() as usize),
        class.plan().align as usize,
    )
    .ok()?;
    let layout = Set::<D>::in_lines(layout)?;
    for slot in
        slots::<D>().filter(|&slot| with_map(|map: ChunkMap<'_, D>| map.chunk(slot).is_none()))
    {
        let was_vacant = Cell::new(true);
        let is_vacant = |locked: Locked<'_, Set<D>>| {
            was_vacant.set(ChunkMap(locked).chunk(slot).is_none());
            was_vacant.get()
        };
        // SAFETY: the slot is vacant, and the block is new and has that layout.
        let install = |locked: Locked<'_, Set<D>>, start| unsafe {
            ChunkMap(locked).install(slot, class, start)
        };
        if D::Supplier::from_heap_if(layout, is_vacant, install) {
            let unseen = scopeguard::guard(allocate_from(class, slot), |block| {
                // SAFETY: a hook or a waker has panicked, so the block is live and no one has seen it.
                let _ = block.map(|block| unsafe { free::<D>(block.addr().get()) });
            });
            Set::<D>::notify(Notice::ChunkTaken(class));
            if Set::<D>::HAS_WAITERS {
                waiting::wake_for_new_blocks::<D>();
            }
            Set::<D>::new().announce();
            if let Some(block) = ScopeGuard::into_inner(unseen) {
                return Some(block);
            }
        } else if was_vacant.get() {
            return None;
        } else if let Some(block) = allocate_from(class, slot) {
            // An interrupt made a chunk there first.
            return Some(block);
        }
    }
    None
}

/// Runs `f` under the lock on the chunk that holds `address`, in its blocks or its lead, if there is one.
#[inline]
pub(super) fn with_holder<D: Declaration, R>(
    address: usize,
    f: impl FnOnce(Locked<'_, Set<D>>, Class<D>, LockedPool<'_, D::Protection>) -> R,
) -> Option<R> {
    with_map(|map| {
        map.holder(address).map(|chunk| chunk.with_pool(|pool| f(map.0, chunk.class, pool)))
    })
}

/// `None` if no chunk holds `address`.
///
/// # Safety
///
/// As for `free_raw`.
#[inline(never)]
pub(super) unsafe fn free<D: Declaration>(address: usize) -> Option<Result<(), FreeError>> {
    with_holder(address, |locked, class: Class<D>, pool| {
        // SAFETY: the block is given up.
        unsafe { free_in_pool::<D>(&pool, address) }?;
        if let Some(Growth { used, .. }) = growth_of(locked, class) {
            used.set(used.count(locked.log()).saturating_sub(1));
        }
        Ok(())
    })
}

/// Gives empty chunks back to the heap, and says how many.
pub(super) fn trim<D: Declaration>() -> usize {
    let returned = slots::<D>().filter_map(|slot| {
        let (class, start) = with_map(|map: ChunkMap<'_, D>| {
            let chunk =
                map.chunk(slot).filter(|chunk| chunk.with_pool(|pool| pool.status().used) == 0)?;
            Some((chunk.class, chunk.start))
        })?;
        Set::<D>::notify(Notice::ChunkEmptied { slot });
        let is_same = |chunk: &Chunk<'_, D>| {
            chunk.start == start && chunk.class.position() == class.position()
        };
        with_map(|map| {
            let chunk = map.chunk(slot).filter(|chunk| is_same(chunk) && chunk.is_mapped);
            chunk
                .filter(|chunk| chunk.with_pool(|pool| pool.is_unused()))
                .inspect(|chunk| map.set_mapped(slot, chunk, false));
        });
        let is_spare = |map: ChunkMap<'_, D>| {
            map.chunk(slot).is_some_and(|chunk| is_same(&chunk) && !chunk.is_mapped)
        };
        // SAFETY: the set's heap has the set's lock. A chunk that is not in the map has no live block, and
        // it leaves its slot.
        let is_freed = unsafe {
            Set::<D>::heap().free_if(
                start,
                |heap| is_spare(ChunkMap(heap.shared_with(Set::new()))),
                |heap| ChunkMap(heap.shared_with(Set::<D>::new())).vacate(slot),
            )
        };
        is_freed.then_some(class)
    });
    returned.inspect(|&class| Set::notify(Notice::ChunkReturned(class))).count()
}

/// Adds a class's chunks to the figures of its declared blocks.
pub(super) fn add_to_status<D: Declaration>(class: Class<D>, status: &mut ClassStatus) {
    let peak = lock(Set::new(), |locked| Some(growth_of(locked, class)?.peak.count(locked.log())));
    let chunks = slots::<D>().filter_map(|slot| {
        with_map(|map| Some(chunk_of(&map, class, slot)?.with_pool(|pool| pool.status())))
    });
    status.add_chunks(peak.unwrap_or(0) as usize, chunks);
}

pub(super) fn restart_peak<D: Declaration>(locked: Locked<'_, Set<D>>, class: Class<D>) {
    if let Some(Growth { used, peak }) = growth_of(locked, class) {
        peak.set(used.count(locked.log()));
    }
}

pub(super) fn check<D: Declaration>() -> Result<(), Fault> {
    check_in_steps(Set::<D>::new(), |locked| {
        ChunkMap(locked).check().inspect_err(|Damaged(_)| ChunkMap(locked).rebuild())
    })?;
    slots::<D>().try_for_each(|slot| {
        check_in_steps(Set::<D>::new(), |locked| {
            ChunkMap(locked)
                .chunk(slot)
                .map_or(Ok(true), |chunk| chunk.with_pool(|pool| pool.check()))
        })
    })
}

/// The chunks' parts of a pass: the map, each class's growth, then each slot.
pub(super) fn scrub<D: Declaration>(scrubber: &mut Scrubber<Set<D>>) {
    scrubber.part(&|position, locked| {
        if position <= ChunkMap::<D>::SLOTS && ChunkMap(locked).entry(position).is_err() {
            ChunkMap(locked).rebuild();
        }
        Step {
            bytes: size_of::<u32>(),
            next: (position < ChunkMap::<D>::SLOTS).then_some(position + 1),
        }
    });
    scrubber.part(&|position, locked| {
        let Some(growth) = locked.growth().get(position as usize) else { return Step::last(0) };
        growth.used.count(locked.log());
        growth.peak.count(locked.log());
        Step { bytes: size_of_val(growth), next: Some(position + 1) }
    });
    for slot in slots::<D>() {
        scrubber.part(&|position, locked| match ChunkMap(locked).chunk(slot) {
            Some(chunk) => chunk.with_pool(|pool| pool.scrub(position, &Cell::new(None))),
            None => Step::last(size_of::<ChunkSlot<D::Protection>>()),
        });
    }
}

/// Forgets every chunk. The caller empties the heap.
pub(super) fn reset<D: Declaration>(locked: Locked<'_, Set<D>>) {
    slots::<D>().for_each(|slot| ChunkMap(locked).vacate(slot));
    let growth = locked.growth().iter().flat_map(|growth| [&growth.used, &growth.peak]);
    growth.chain(locked.chunk_map()).for_each(|word| word.set(0));
}
