//! Freeing a block in one region, under any fit. `thumb2` has the same steps in assembly.
//!
//! The rules at the top of `allocate` hold here too.

use super::{
    block::{Span, Units},
    finish::{finish_displacing, finish_merging},
    holes::{claim, displace_recent, hole_in_front, mark_free, unlist},
    index::Index,
    outcome::{Outcome, Stop},
    region::Region,
    word::Verified,
};
use crate::{Protection, platform::hint::cold};

/// A block that its own header and the next show to be live.
#[derive(Clone, Copy)]
pub(super) struct UsedBlock {
    pub(super) span: Span,
    pub(super) is_after_hole: bool,
    pub(super) behind: Neighbour,
}

/// What lies behind a live block.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Neighbour {
    Used,
    /// The recent hole or a listed one, of this size.
    Hole(u32),
    Top,
}

/// Checks a pointer's range, its alignment, its block's header and the next.
///
/// # Safety
///
/// If `address` is in the region, the word in front of it may be read.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn used_block<P: Protection>(
    region: Region<'_, P>,
    address: usize,
) -> Result<UsedBlock, Stop> {
    let (before, below_top) = (region.granules_before(address), region.granules_below_top()?);
    if before >= below_top as usize {
        cold();
        return Err(Stop::With(Outcome::ALREADY_FREE));
    }
    let (at, room) = (region.at_granule(before as u32), below_top.wrapping_sub(before as u32));
    let no_header = if P::ECC { Outcome::DOUBTFUL } else { Outcome::NOT_A_BLOCK };

    // SAFETY: the position is below the top, and the word in front of the address may be read.
    let header = unsafe { region.header(at) };
    if !header.is_used_within(room) {
        cold();
        let is_free = header.is_hole_below(region.room(at).wrapping_add(1));
        return Err(Stop::With(if is_free { Outcome::ALREADY_FREE } else { no_header }));
    }
    let span = Span { at, size: header.used_size() };

    let room = room.wrapping_sub(span.size >> Units::<P>::GRANULE_BITS);
    let behind = if room == 0 {
        // SAFETY: the top starts there.
        unsafe { region.confirmed(Span::between(span.end(), region.end())) }?;
        Neighbour::Top
    } else {
        // SAFETY: the block ends below the top.
        match unsafe { region.header(span.end()) } {
            next if next.is_unflagged_within(room) => Neighbour::Used,
            next if next.is_hole_below(room) => Neighbour::Hole(next.hole_size()),
            _ => {
                cold();
                return Err(Stop::With(no_header));
            }
        }
    };
    Ok(UsedBlock { span, is_after_hole: header.is_after_hole(), behind })
}

/// As `used_block`, for any pointer in any state of the region, and with the true reason for a refusal.
///
/// # Safety
///
/// As for `used_block`.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) unsafe fn examine<P: Protection>(
    region: Region<'_, P>,
    address: usize,
) -> Result<UsedBlock, Stop> {
    let Some(at) = region.position_of(address) else {
        let is_inside = region.descriptor.holds(P::ECC, address);
        return Err(Stop::With(if is_inside { Outcome::NOT_A_BLOCK } else { Outcome::ELSEWHERE }));
    };
    let fence = region.fence()?;
    if fence.at.distance_to(at) < fence.size {
        return Err(Stop::With(Outcome::FENCED));
    }
    // SAFETY: the word in front of the address may be read.
    unsafe { used_block(region, address) }
}

/// Frees the block at `address`, and merges it with the holes beside it. The outcome is `FREED` or
/// `NOT_FREED`. It leaves a region that has a fence to `place`, and a block that has the scrubber's cursor.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) unsafe fn free<F: Index, P: Protection>(
    region: Region<'_, P>,
    address: usize,
) -> Outcome {
    if region.may_have_fence() {
        return Outcome::NOT_FREED;
    }
    // SAFETY: the word in front of the address may be read.
    let UsedBlock { span: block, is_after_hole, behind } =
        match unsafe { used_block(region, address) } {
            Ok(live) if !region.has_cursor_at(live.span) => live,
            _ => return Outcome::NOT_FREED,
        };
    // SAFETY: the block is live, and its header says whether a hole is in front.
    unsafe {
        let freed = if is_after_hole { merge_in_front::<F, P>(region, block) } else { Ok(block) };
        let Ok(freed) = freed else { return Outcome::NOT_FREED };
        region.totals().count_free(block.size);
        merge_behind::<F, P>(region, freed, behind)
    }
}

/// Takes the hole in front of `block` off the record, and returns the two as one.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn merge_in_front<F: Index, P: Protection>(
    region: Region<'_, P>,
    block: Span,
) -> Verified<Span> {
    // SAFETY: the block is live, and follows a hole.
    unsafe {
        let front = hole_in_front(region, block.at)?;
        claim::<F, P>(region, front)?;
        region.totals().count_holes(-1);
        mark_free(region, block);
        Ok(Span::between(front.at, block.end()))
    }
}

/// Merges `freed`, which is off the record, with what is `behind`. They become the recent hole or the top.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn merge_behind<F: Index, P: Protection>(
    region: Region<'_, P>,
    freed: Span,
    behind: Neighbour,
) -> Outcome {
    // SAFETY: the span is free, and `behind` is what follows it.
    unsafe {
        let merged = match behind {
            Neighbour::Used => {
                region.add_to_flag(freed.end(), 1);
                region.totals().count_holes(1);
                freed
            }
            Neighbour::Hole(size) => {
                let hole = Span { at: freed.end(), size };
                let merged = Span::between(freed.at, hole.end());
                let claimed = match region.is_recent(hole) {
                    // It only grows, so none is displaced.
                    Ok(true) => {
                        mark_free(region, merged);
                        region.set_recent(merged);
                        return Outcome::FREED;
                    }
                    is_recent => {
                        is_recent.and_then(|_| unlist(region, hole, || F::remove(region, hole)))
                    }
                };
                if claimed.is_err() && P::ECC {
                    return finish_merging::<F, P>(size, region.descriptor, freed.at, freed.size);
                }
                merged
            }
            Neighbour::Top => {
                if !P::ECC {
                    mark_free(region, freed);
                }
                region.set_top(freed.at);
                return Outcome::FREED;
            }
        };
        mark_free(region, merged);
        if displace_recent::<F, P>(region, merged).is_err() && P::ECC {
            return finish_displacing::<F, P>(
                Outcome::FREED,
                region.descriptor,
                merged.at,
                merged.size,
            );
        }
    }
    Outcome::FREED
}
