//! Freed blocks wait here, first in, first out, before the heap gets them back. A class needs none of this, as
//! its own list is a queue.
//!
//! Only a request makes room, as only a new block's place depends on what waits here. A block leaves under the
//! lock that frees it, so its room is never out of sight.

use core::num::NonZero;

use super::{
    block::{Field, NO_NEXT},
    map::{GRANULE_BYTES, HeapBlock, Marking, Spot},
    state::{Quarantine, prepare},
};
use crate::{
    heap::{MAX_REGIONS, Shortage},
    layers::options::LayerOptions,
    owner::{Locked, lock},
    set::Set,
};

/// How many granules a search for a block passes under one lock.
pub(super) const GRANULES_A_SEARCH: usize = 128;

/// How far the quarantine is emptied.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Goal {
    Budget,
    OneBlock,
}

/// What one lock has come to.
enum Step {
    /// With whether a block has left.
    Done(bool),
    Again,
    Unprepared,
    /// The link to the oldest block is damaged.
    Broken,
    /// This payload has left, and the heap needs a repair to take it.
    Stuck(NonZero<usize>),
}

/// What the arena has for blocks. An added region counts in the same way, so a replay on one is exact.
pub(super) const fn arena_block_bytes<D: LayerOptions>() -> usize {
    D::OUTLINE.arena_bytes.saturating_sub(GRANULE_BYTES)
}

impl Quarantine {
    /// The more waits here, the further the live blocks are spread, and the smaller the largest hole gets. So it
    /// has a quarter of the free bytes, or half for a single block.
    #[inline(always)]
    fn is_over_budget(&self, bytes_in_holes: usize) -> bool {
        self.bytes.get().wrapping_mul(3) > bytes_in_holes
            && (self.blocks.get() > 1 || self.bytes.get() > bytes_in_holes)
    }

    fn clear(&self) {
        [&self.blocks, &self.oldest, &self.newest, &self.checked_bytes]
            .iter()
            .for_each(|it| it.set(0));
        self.bytes.set(0);
    }

    pub(super) fn reset(&self) {
        self.clear();
        self.peak_bytes.set(0);
        self.hungry_requests.set(0);
        self.fell_short.set(0);
    }
}

impl<'l, D: LayerOptions> Locked<'l, Set<D>> {
    #[inline(always)]
    fn resting(self, link: u32) -> Option<(Spot<'l>, HeapBlock)> {
        let spot = self.follow(link)?;
        let block = spot.marked_block()?;
        if block.is_resting() { Some((spot, block)) } else { None }
    }

    /// Adds a block that is marked, freed and idle. Says whether a request is waiting for its room.
    #[inline(always)]
    pub(super) fn quarantine(self, spot: Spot<'_>, bytes: usize) -> bool {
        let Quarantine { oldest, newest, blocks, .. } = &self.debug().quarantine;
        match self.follow(newest.replace(spot.link())) {
            Some(last)
                if last.marking() == Marking::Block
                    && last.header().load(Field::First) == NO_NEXT =>
            {
                last.header().store(Field::First, spot.link());
            }
            _ => {
                oldest.set(spot.link());
                self.debug().quarantine.checked_bytes.set(0);
            }
        }
        spot.header().store(Field::First, NO_NEXT);
        blocks.set(blocks.get().wrapping_add(1));
        let Quarantine { bytes: all, hungry_requests, .. } = &self.debug().quarantine;
        all.set(all.get().wrapping_add(bytes));
        hungry_requests.get() != 0
    }

    #[inline(always)]
    fn bytes_in_holes(self) -> usize {
        let total = self
            .debug()
            .quarantine
            .added_bytes
            .get()
            .wrapping_add(const { arena_block_bytes::<D>() });
        total.wrapping_sub(self.heap().used_bytes().unwrap_or(0))
    }

    /// After the heap has handed out or grown a block.
    #[inline(always)]
    pub(super) fn note_heap_peak(self) {
        let Quarantine { bytes, peak_bytes, .. } = &self.debug().quarantine;
        let live = self.heap().used_bytes().unwrap_or(0).saturating_sub(bytes.get());
        peak_bytes.set(peak_bytes.get().max(live));
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn step(self, goal: Goal) -> Step {
        let queue @ Quarantine { oldest, blocks, bytes, checked_bytes, .. } =
            &self.debug().quarantine;
        let in_holes = self.bytes_in_holes();
        if !self.is_prepared() {
            return Step::Unprepared;
        } else if blocks.get() == 0 || (goal == Goal::Budget && !queue.is_over_budget(in_holes)) {
            return Step::Done(false);
        }
        let Some((spot, leaving)) = self.resting(oldest.get()) else { return Step::Broken };
        // SAFETY: the block is in the quarantine.
        if !unsafe { self.check_pattern(leaving.block, checked_bytes) } {
            return Step::Again;
        }
        spot.mark(Marking::None);
        oldest.set(leaving.block.load(Field::First));
        bytes.set(bytes.get().saturating_sub(leaving.bytes()));
        if blocks.replace(blocks.get() - 1) == 1 && oldest.get() == NO_NEXT {
            queue.clear();
        } else if blocks.get() == 0 {
            // The count or the link is damaged, and a search tells which.
            blocks.set(1);
        }
        // SAFETY: the heap's block is live, and the user gave it up.
        if !unsafe { self.heap().try_free(leaving.payload().addr()) } {
            Step::Stuck(leaving.payload().addr())
        } else if goal == Goal::Budget
            && queue.is_over_budget(in_holes.wrapping_add(leaving.bytes()))
        {
            Step::Again
        } else {
            Step::Done(true)
        }
    }
}

/// Says whether the last step has freed a block.
#[inline(always)]
fn release<D: LayerOptions>(goal: Goal) -> bool {
    loop {
        match step::<D>(goal) {
            Step::Done(has_freed) => return has_freed,
            Step::Again => {}
            Step::Unprepared => prepare::<D>(),
            Step::Broken => find_oldest::<D>(),
            Step::Stuck(payload) => {
                // SAFETY: the block is live, and has left the quarantine. The heap logs what damage it finds.
                let _ = unsafe { Set::<D>::heap().free(payload) };
                if goal == Goal::OneBlock {
                    return true;
                }
            }
        }
    }
}

#[inline(never)]
fn step<D: LayerOptions>(goal: Goal) -> Step {
    lock(
        Set::<D>::new(),
        #[cfg_attr(not(debug_assertions), inline(always))]
        |locked| locked.step(goal),
    )
}

/// After damage to a link, any block that still waits will do. If there is none, the counts start again.
#[cold]
#[inline(never)]
fn find_oldest<D: LayerOptions>() {
    let is_broken = |locked: Locked<'_, Set<D>>| {
        locked.resting(locked.debug().quarantine.oldest.get()).is_none()
    };
    for region in 0..=MAX_REGIONS {
        let mut granule = Some(0);
        while let Some(from) = granule {
            granule = lock(Set::<D>::new(), |locked| {
                match locked
                    .spot_from(region, from)
                    .filter(|_| is_broken(locked))?
                    .next_marked(GRANULES_A_SEARCH)
                {
                    Ok(spot) if locked.resting(spot.link()).is_some() => {
                        locked.debug().quarantine.oldest.set(spot.link());
                        locked.debug().quarantine.checked_bytes.set(0);
                        None
                    }
                    Ok(spot) => Some(spot.granule() + 1),
                    Err(next) => Some(next),
                }
            });
        }
    }
    lock(Set::<D>::new(), |locked| is_broken(locked).then(|| locked.debug().quarantine.clear()));
}

/// Frees the blocks that wait now, and says whether there was any.
#[cold]
#[inline(never)]
pub(super) fn release_all<D: LayerOptions>() -> bool {
    let blocks = lock(Set::<D>::new(), |locked| locked.debug().quarantine.blocks.get());
    (0..blocks).take_while(|_| release::<D>(Goal::OneBlock)).count() > 0
}

/// Makes a request of the heap, for which the quarantine gives way as far as it must.
#[inline(always)]
pub(super) fn giving_way<D: LayerOptions, R>(
    mut attempt: impl FnMut() -> Result<R, Shortage>,
) -> Result<R, Shortage> {
    release::<D>(Goal::Budget);
    match attempt() {
        Err(Shortage::Full) => until_served::<D, R>(&mut attempt).inspect_err(|_| {
            lock(Set::<D>::new(), |locked| locked.debug().quarantine.fell_short.set(u16::MAX));
        }),
        outcome => outcome,
    }
}

/// Grows a block where it is. It would rather move than end its neighbours' rest, so the quarantine gives way
/// only after a move has failed.
pub(super) fn growing_in_place<D: LayerOptions, R>(
    mut attempt: impl FnMut() -> Option<R>,
) -> Option<R> {
    attempt().or_else(|| {
        let fell_short =
            lock(Set::<D>::new(), |locked| locked.debug().quarantine.fell_short.take());
        (fell_short != 0)
            .then(|| until_served::<D, R>(&mut || attempt().ok_or(Shortage::Full)).ok())?
    })
}

/// Meanwhile other callers free their blocks at once, so none can keep the room from this one.
#[cold]
#[inline(never)]
fn until_served<D: LayerOptions, R>(
    attempt: &mut dyn FnMut() -> Result<R, Shortage>,
) -> Result<R, Shortage> {
    let count = |change| {
        lock(Set::<D>::new(), |locked| {
            let Quarantine { hungry_requests, blocks, .. } = &locked.debug().quarantine;
            hungry_requests.set(hungry_requests.get().saturating_add_signed(change));
            blocks.get()
        })
    };
    let mut left = count(1);
    let outcome = loop {
        let has_freed = left > 0 && release::<D>(Goal::OneBlock);
        match attempt() {
            Err(Shortage::Full) if has_freed => left -= 1,
            outcome => break outcome,
        }
    };
    count(-1);
    outcome
}
