//! Going over every block of a set, a few under each lock: to check them, or to list the live ones.
//!
//! The parts of a walk are the classes, the chunks' slots and the regions. A position in one stays
//! meaningful whatever happens between two locks.

use core::cell::Cell;

use super::{
    freed::{self, BYTES_A_STEP, GRANULES_A_STEP},
    guard::OwnedBlock,
    header::DebugHeader,
    margins::{GUARD_BYTES, HEADER_BYTES},
    shadow::{GRANULE_BYTES, GranuleState, Shadow},
    state::{DebugState, report},
};
use crate::{
    Fault, FaultKind, Protection,
    heap::MAX_REGIONS,
    layers::options::LayerOptions,
    owner::{Locked, Owner, lock},
    pool::LockedPool,
    scrub::{Scrubber, Step},
    set::{Class, Set, chunk_map::ChunkMap},
};

/// How many granules a search for a live block passes under one lock.
const GRANULES_A_SEARCH: usize = 32;

enum WalkedPart<'l, P: Protection> {
    /// With its block size.
    Pool(LockedPool<'l, P>, usize),
    Region(Shadow<'l>),
}

pub(super) const fn parts<D: LayerOptions>() -> usize {
    D::CLASSES.len() + D::OUTLINE.options.max_chunks + Set::<D>::HAS_HEAP as usize * MAX_REGIONS
}

fn with_part<D: LayerOptions, R>(
    locked: Locked<'_, Set<D>>,
    number: usize,
    f: impl FnOnce(WalkedPart<'_, D::Protection>, &DebugState) -> R,
) -> Option<R> {
    let state = locked.debug()?;
    if let Some(class) = Class::<D>::at(number) {
        return Some(f(WalkedPart::Pool(class.pool(locked), class.block_size()), state));
    }
    let slot = number - D::CLASSES.len();
    match slot.checked_sub(D::OUTLINE.options.max_chunks) {
        Some(region) if Set::<D>::HAS_HEAP => {
            Some(f(WalkedPart::Region(freed::shadow_of(locked, region)?), state))
        }
        None if Set::<D>::HAS_CHUNKS => {
            let chunk = ChunkMap(locked).chunk(slot as u32)?;
            Some(chunk.with_pool(|pool| f(WalkedPart::Pool(pool, chunk.class.block_size()), state)))
        }
        _ => None,
    }
}

/// The live block whose header is in a granule, and any new damage to that header.
fn owned_in(shadow: Shadow<'_>, granule: usize) -> Option<(OwnedBlock, Option<Fault>)> {
    let room =
        shadow.bytes_from(granule).filter(|_| shadow.get(granule) == GranuleState::Live)?.len();
    let max_size = room.checked_sub(GRANULE_BYTES + GUARD_BYTES)?;
    OwnedBlock::read(freed::header_in(shadow, granule)?, None, max_size)
}

fn check_owned(owned: Option<(OwnedBlock, Option<Fault>)>, state: &DebugState) -> Option<Fault> {
    owned.and_then(|(mut owned, damage)| damage.or_else(|| owned.check(state)))
}

/// A position is a piece of a block in a pool, and a few granules in a region.
fn check_step<P: Protection>(
    part: WalkedPart<'_, P>,
    state: &DebugState,
    position: u32,
) -> (Step, Option<Fault>) {
    match part {
        WalkedPart::Pool(pool, size) => {
            if position == 0 {
                pool.repair();
            }
            let pieces = size.div_ceil(BYTES_A_STEP).max(1) as u32;
            let (index, start) = (position / pieces, (position % pieces) as usize * BYTES_A_STEP);
            let Some((stride, is_free)) = pool.touched_block(index) else {
                return (Step::last(0), None);
            };
            // SAFETY: a stride starts with its header.
            let header = unsafe { DebugHeader::at(stride) };
            if is_free != Some(true) {
                let owned = is_free.and_then(|_| OwnedBlock::read(header, Some(size), size));
                let step =
                    Step { bytes: HEADER_BYTES + GUARD_BYTES, next: Some((index + 1) * pieces) };
                return (step, check_owned(owned, state));
            }
            let piece = start..size.min(start + BYTES_A_STEP);
            let step = Step { bytes: piece.len(), next: Some(position + 1) };
            // SAFETY: the tag says that the block is free.
            let is_untouched = unsafe { freed::is_untouched(header, piece) };
            (step, (!is_untouched).then(|| freed::stride_fault(header, state)))
        }
        WalkedPart::Region(shadow) => {
            let first = position as usize * GRANULES_A_STEP;
            let fault =
                (first..first + GRANULES_A_STEP).find_map(|granule| match shadow.get(granule) {
                    GranuleState::Freed => freed::check_granule(shadow, granule, state),
                    GranuleState::Live => check_owned(owned_in(shadow, granule), state),
                    _ => None,
                });
            // These granules may hold another fault.
            let next = if fault.is_some() { position } else { position + 1 };
            (
                Step {
                    bytes: GRANULES_A_STEP * GRANULE_BYTES,
                    next: (first < shadow.granules()).then_some(next),
                },
                fault,
            )
        }
    }
}

fn check_part_at<D: LayerOptions>(
    locked: Locked<'_, Set<D>>,
    part: usize,
    position: u32,
) -> (Step, Option<Fault>) {
    with_part(locked, part, |part, state| check_step(part, state, position))
        .unwrap_or((Step::last(0), None))
}

/// Stops at the first fault, and reports it.
fn check_part<D: LayerOptions>(part: usize) -> Result<(), Fault> {
    let mut next = Some(0);
    while let Some(position) = next {
        next = lock(Set::<D>::new(), |locked| match check_part_at(locked, part, position) {
            (step, None) => Ok(step.next),
            (_, Some(fault)) => {
                report(locked, fault);
                Err(fault)
            }
        })?;
    }
    Ok(())
}

pub(super) fn check<D: LayerOptions>() -> Result<(), Fault> {
    let outcome = (0..parts::<D>()).try_for_each(check_part::<D>);
    Set::<D>::new().announce();
    outcome
}

/// The last look at a chunk that is about to go back to the heap.
pub(super) fn check_chunk<D: LayerOptions>(slot: u32) {
    let _reported = check_part::<D>(D::CLASSES.len() + slot as usize);
}

pub(super) fn scrub<D: LayerOptions>(scrubber: &mut Scrubber<Set<D>>) {
    for part in 0..parts::<D>() {
        let found = Cell::new(None);
        scrubber.part_then(
            &|position, locked| {
                let (step, fault) = check_part_at(locked, part, position);
                found.set(fault);
                step
            },
            &|scrubber| match found.take() {
                Some(fault) if fault.kind() == FaultKind::DamagedBookkeeping => {
                    scrubber.watch(|locked| report(locked, fault));
                }
                Some(fault) => {
                    lock(Set::<D>::new(), |locked| report(locked, fault));
                    scrubber.count_memory_bug();
                    Set::<D>::new().announce();
                }
                None => {}
            },
        );
    }
}

/// Where a search for a live block goes on, or `None` at the part's end, and any block that it found.
/// A position is a block in a pool, and a granule in a region.
pub(super) fn next_live<D: LayerOptions>(
    locked: Locked<'_, Set<D>>,
    part: usize,
    position: usize,
) -> Option<(usize, Option<OwnedBlock>)> {
    let (next, owned) = with_part(locked, part, |part, _| match part {
        WalkedPart::Pool(pool, size) => {
            if position == 0 {
                pool.repair();
            }
            let (stride, is_free) = pool.touched_block(position as u32)?;
            // SAFETY: a stride starts with its header.
            let header = (is_free == Some(false)).then(|| unsafe { DebugHeader::at(stride) });
            Some((
                position + 1,
                header.and_then(|header| OwnedBlock::read(header, Some(size), size)),
            ))
        }
        WalkedPart::Region(shadow) => {
            let end = position + GRANULES_A_SEARCH;
            let found = (position..end).find(|&granule| shadow.get(granule) == GranuleState::Live);
            (position < shadow.granules()).then(|| {
                found.map_or((end, None), |granule| (granule + 1, owned_in(shadow, granule)))
            })
        }
    })??;
    if let Some((_, Some(damage))) = owned {
        report(locked, damage);
    }
    Some((next, owned.map(|(owned, _)| owned)))
}
