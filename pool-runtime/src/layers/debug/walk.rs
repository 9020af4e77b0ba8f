//! Going over every block of a set, one under each lock: to check them, or to list the live ones.
//!
//! A position is a block's index in a pool, and a granule in a region. It stays meaningful whatever happens
//! between two locks.

use core::cell::Cell;

use super::{
    block::Block,
    map::GRANULE_BYTES,
    options::{GUARD_BYTES, HEADER_BYTES},
    parts::{self, Part, with_part},
    quarantine::GRANULES_A_SEARCH,
    state::BYTES_A_STEP,
};
use crate::{
    Fault,
    layers::options::LayerOptions,
    owner::{Locked, Owner, lock},
    scrub::{Scrubber, Step},
    set::Set,
};

/// What a walk has come to.
pub(super) enum Found {
    /// Someone owns it, or in a class it may be idle.
    Owned(Block),
    /// It is on its pool's list, or in the quarantine.
    Freed(Block),
    Nothing,
}

/// What is at `position` or soon after, and the position behind that. `None` at the part's end.
pub(super) fn next<D: LayerOptions>(
    locked: Locked<'_, Set<D>>,
    part: usize,
    position: usize,
) -> Option<(Found, usize)> {
    with_part(locked, part, |part| match part {
        Part::Pool(strides) => {
            if position == 0 {
                strides.pool.repair();
            }
            let found = match strides.get(position)? {
                (block, Some(true)) => Found::Freed(block),
                (block, Some(false)) => Found::Owned(block),
                (_, None) => Found::Nothing,
            };
            Some((found, position + 1))
        }
        Part::Region(region) => {
            let spot = match locked.spot_from(region, position)?.next_marked(GRANULES_A_SEARCH) {
                Ok(spot) => spot,
                Err(next) => return Some((Found::Nothing, next)),
            };
            let found = match spot.block() {
                Some(it) if it.is_resting() => Found::Freed(it.block),
                Some(it) if it.is_freed => Found::Nothing,
                Some(it) => Found::Owned(it.block),
                None => {
                    locked.give_up(spot);
                    Found::Nothing
                }
            };
            Some((found, spot.granule() + 1))
        }
    })
}

/// A large freed block takes several steps, between which `checked_bytes` is kept.
fn check_step<D: LayerOptions>(
    locked: Locked<'_, Set<D>>,
    (part, position): (usize, u32),
    checked_bytes: &Cell<u32>,
) -> Step {
    let Some((found, mut next)) = next(locked, part, position as usize) else {
        return Step::last(0);
    };
    let bytes = match found {
        Found::Freed(block) if D::FILLS => {
            // SAFETY: the block is on its pool's list, or in the quarantine.
            next -= usize::from(!unsafe { locked.check_pattern(block, checked_bytes) });
            block.capacity().min(BYTES_A_STEP)
        }
        Found::Owned(block) => {
            checked_bytes.set(0);
            locked.label_of(block).map(|label| locked.check_guard(block, label));
            HEADER_BYTES + GUARD_BYTES
        }
        _ => {
            checked_bytes.set(0);
            GRANULE_BYTES
        }
    };
    Step { bytes, next: Some(next as u32) }
}

/// Stops at the first fault.
fn check_part<D: LayerOptions>(part: usize) -> Result<(), Fault> {
    let (mut next, checked_bytes) = (Some(0), Cell::new(0));
    while let Some(position) = next {
        next = lock(Set::<D>::new(), |locked| {
            let (step, [_, found]) =
                locked.log().watch(|| check_step(locked, (part, position), &checked_bytes));
            if found == 0 {
                return Ok(step.next);
            }
            let mut faults = locked.log().snapshot().recent;
            locked.add_origins(&mut faults);
            let newest = faults.into_iter().rev().filter(|it| !it.kind().is_correction());
            newest.take(found).last().map_or(Ok(step.next), Err)
        })?;
    }
    Ok(())
}

pub(super) fn check<D: LayerOptions>() -> Result<(), Fault> {
    let outcome = (0..parts::count::<D>()).try_for_each(check_part::<D>);
    Set::<D>::new().announce();
    outcome
}

/// The last look at a chunk that is about to go back to the heap.
pub(super) fn check_chunk<D: LayerOptions>(slot: u32) {
    let _reported = check_part::<D>(D::CLASSES.len() + slot as usize);
}

pub(super) fn scrub<D: LayerOptions>(scrubber: &mut Scrubber<Set<D>>) {
    for part in 0..parts::count::<D>() {
        let bugs = Cell::new(0);
        scrubber.part_then(
            &|position, locked| {
                let (state, before) = (locked.debug(), locked.debug().bugs_found());
                let step = check_step(locked, (part, position), &state.scrubbed_bytes);
                bugs.set(state.bugs_found().saturating_sub(before));
                step
            },
            &|scrubber| scrubber.count_as_memory_bugs(bugs.take()),
        );
    }
}
