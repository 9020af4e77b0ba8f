//! The heap's figures, read under one short lock for each region.

#![forbid(unsafe_code)]

use super::{
    HeapOwner, header::HEADER_BYTES, index, open_arena, regions::Regions, retrying,
    span::MIN_BLOCK, whole_lines,
};
use crate::HeapStatus;

pub(crate) fn status<O: HeapOwner>(owner: O) -> HeapStatus {
    owner.locked(|journal| open_arena(owner, journal));
    let (mut regions, mut total, mut largest_free) = (0, 0, 0);
    for span in Regions::of(&owner).unlocked() {
        let hole = owner.locked(|journal| {
            retrying(owner, || index::largest::<O::Fit, _>(&span.locked(journal)))
        });
        if let Some(hole) = hole.flatten() {
            let lost = span.gap(hole.at, O::LINE_BYTES as u32) + HEADER_BYTES;
            let room = Some(hole.size.saturating_sub(lost))
                .filter(|room| room + HEADER_BYTES >= MIN_BLOCK);
            largest_free = largest_free.max(room.map_or(0, whole_lines::<O>));
        }
        regions += 1;
        total += span.capacity() as usize;
    }
    let ((census, peak), failed) = owner.locked(|journal| {
        let totals = owner.totals();
        (
            retrying(owner, || totals.read(journal)).unwrap_or_default(),
            totals.failed.read_or_restart(journal),
        )
    });
    // Other callers ran between the locks, so the figures are made to add up.
    let used = (census.used_bytes as usize).min(total);
    HeapStatus {
        total,
        used,
        free: total - used,
        peak: peak as usize,
        failed: failed as usize,
        largest_free: largest_free.min(total - used),
        regions,
        used_blocks: census.used_blocks as usize,
        free_blocks: census.holes as usize,
    }
}
