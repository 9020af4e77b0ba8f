//! The heap's figures as they would be if it had the quarantine's blocks back.

use core::ops::Range;

use super::{map::GRANULE_BYTES, quarantine::GRANULES_A_SEARCH};
use crate::{
    HeapStatus, RegionStatus,
    heap::{Surroundings, largest_request_at},
    layers::options::LayerOptions,
    owner::{Locked, lock},
    set::Set,
};

/// What the quarantine's blocks would add.
#[derive(Default)]
pub(super) struct Gain {
    bytes: usize,
    blocks: usize,
    /// Blocks that touch each other, or the same hole, would make one hole.
    holes: isize,
    largest_free: usize,
    /// The latest of those holes, by the payloads that would start and follow it.
    hole: Range<usize>,
}

impl Gain {
    /// Blocks come in the order of their addresses.
    pub(super) fn add(
        &mut self,
        payload: usize,
        Surroundings { in_front, own, behind }: Surroundings,
        line_bytes: usize,
    ) {
        let (start, end) = (payload - in_front, payload + own + behind);
        if !(self.hole.start..=self.hole.end).contains(&start) {
            self.hole.start = start;
            self.holes += isize::from(in_front == 0);
        }
        self.hole.end = end;
        self.holes -= isize::from(behind > 0);
        (self.bytes, self.blocks) = (self.bytes + own, self.blocks + 1);
        let request = largest_request_at(self.hole.start, self.hole.len(), line_bytes);
        self.largest_free = self.largest_free.max(request);
    }

    /// `peak` is the most that the heap has had in use besides the quarantine's blocks.
    pub(super) fn applied_to(self, heap: HeapStatus, peak: usize) -> HeapStatus {
        // Other callers ran between the locks, so the figures are made to add up.
        let used = heap.used.saturating_sub(self.bytes);
        HeapStatus {
            used,
            free: heap.total - used,
            peak: peak.min(heap.peak).max(used),
            largest_free: heap.largest_free.max(self.largest_free).min(heap.total - used),
            used_blocks: heap.used_blocks.saturating_sub(self.blocks),
            free_blocks: heap.free_blocks.saturating_add_signed(self.holes),
            ..heap
        }
    }

    /// It takes the lock for each block, up to the last one that waits.
    fn of<D: LayerOptions>(regions: Range<usize>, line_bytes: usize) -> Self {
        let mut gain = Self::default();
        for region in regions {
            let mut granule = Some(0);
            while let Some(from) = granule {
                granule =
                    lock(Set::<D>::new(), |locked| gain.step(locked, (region, from), line_bytes));
            }
        }
        gain
    }

    fn step<D: LayerOptions>(
        &mut self,
        locked: Locked<'_, Set<D>>,
        (region, granule): (usize, usize),
        line_bytes: usize,
    ) -> Option<usize> {
        let has_more = self.blocks < locked.debug().quarantine.blocks.get() as usize;
        let spot = match locked
            .spot_from(region, granule)
            .filter(|_| has_more)?
            .next_marked(GRANULES_A_SEARCH)
        {
            Ok(spot) => spot,
            Err(next) => return Some(next),
        };
        let Some(block) = spot.block() else { return Some(spot.granule() + 1) };
        let payload = block.payload().addr().get();
        if block.is_resting()
            // SAFETY: to the heap, a marked block is live.
            && let Some(surroundings) = unsafe { locked.heap().surroundings(payload) }
        {
            self.add(payload, surroundings, line_bytes);
        }
        Some(spot.granule() + (block.bytes() - block.lead).div_ceil(GRANULE_BYTES))
    }
}

pub(super) fn heap_status<D: LayerOptions>(line_bytes: usize) -> HeapStatus {
    let heap = Set::<D>::heap().status(line_bytes);
    let gain = Gain::of::<D>(0..heap.regions, line_bytes);
    let peak = lock(Set::<D>::new(), |locked| locked.debug().quarantine.peak_bytes.get());
    gain.applied_to(heap, peak)
}

pub(super) fn region_status<D: LayerOptions>(number: usize) -> Option<RegionStatus> {
    let region = Set::<D>::heap().region_status(number, Set::<D>::LINE_BYTES)?;
    let gain = Gain::of::<D>(number..number + 1, Set::<D>::LINE_BYTES);
    let used = region.used.saturating_sub(gain.bytes);
    let largest_free = region.largest_free.max(gain.largest_free).min(region.size - used);
    Some(RegionStatus { used, largest_free, ..region })
}
