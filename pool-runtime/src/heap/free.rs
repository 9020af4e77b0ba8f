//! Freeing a block in one region, under any fit. `thumb2` has the same steps in assembly.
//!
//! The rules at the top of `allocate` hold here too.

use super::{
    block::{Header, Span, Units},
    descriptor::HEADER_BYTES,
    holes::{claim, displace_recent, hole_in_front, keep_cursor_out_of, mark_free},
    index::Index,
    outcome::{Outcome, Stop},
    region::Region,
    word::Checked,
};
use crate::{Protection, hint::cold};

/// A block that its own header and the next show to be live.
#[derive(Clone, Copy)]
pub(super) struct LiveBlock {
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
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn live_block<P: Protection>(
    region: Region<'_, P>,
    address: usize,
) -> Result<LiveBlock, Stop> {
    let (before, below_top) = (region.granules_before(address), region.granules_below_top()?);
    if before >= below_top as usize {
        cold();
        return Err(not_below_top(region, address));
    }
    let (at, room) = (region.at_granule(before as u32), below_top.wrapping_sub(before as u32));
    if region.is_fenced(at)? {
        return Err(Outcome::FENCED.into());
    }
    let no_header = if P::ECC { Outcome::DOUBTFUL } else { Outcome::NOT_A_BLOCK };

    // SAFETY: the position is below the top.
    let header = unsafe { region.header(at) };
    if !header.is_used_within(room) {
        cold();
        let is_free = header.is_hole_below(region.room(at).wrapping_add(1));
        return Err(if is_free { Outcome::ALREADY_FREE } else { no_header }.into());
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
                return Err(no_header.into());
            }
        }
    };
    Ok(LiveBlock { span, is_after_hole: header.is_after_hole(), behind })
}

/// Why `address` is no payload below the top.
#[cfg_attr(not(debug_assertions), inline(always))]
fn not_below_top<P: Protection>(region: Region<'_, P>, address: usize) -> Stop {
    if !region.descriptor.holds(P::ECC, address) {
        Outcome::ELSEWHERE.into()
    } else if region.position_of(address).is_none() {
        Outcome::NOT_A_BLOCK.into()
    } else {
        region.top().map_or_else(Stop::from, |_| Outcome::ALREADY_FREE.into())
    }
}

/// Why `address` is no live block, in a region where nothing is repaired.
#[cfg(thumb2)]
#[cold]
pub(super) fn refusal_of<P: Protection>(region: Region<'_, P>, address: usize) -> Outcome {
    live_block(region, address).err().map_or(Outcome::NOT_A_BLOCK, |stop| stop.outcome)
}

/// Frees the block at `address`, and merges it with the holes beside it.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) unsafe fn free<F: Index, P: Protection>(
    region: Region<'_, P>,
    address: usize,
) -> Result<Outcome, Stop> {
    let LiveBlock { span: block, is_after_hole, behind } = live_block(region, address)?;
    // SAFETY: the block is live, and its header says whether a hole is in front.
    unsafe {
        let freed = if is_after_hole { merge_in_front::<F, P>(region, block)? } else { block };
        region.totals().count_free(block.size);
        merge_behind::<F, P>(region, freed, behind).map_err(Stop::after(Outcome::FREED))?;
    }
    Ok(Outcome::FREED)
}

/// Takes the hole in front of `block` off the record, and returns the two as one.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn merge_in_front<F: Index, P: Protection>(
    region: Region<'_, P>,
    block: Span,
) -> Checked<Span> {
    // SAFETY: the block is live, and follows a hole.
    unsafe {
        let front = hole_in_front(region, block.at)?;
        claim::<F, P>(region, front)?;
        region.totals().count_holes(-1);
        mark_free(region, block);
        Ok(Span::between(front.at, block.end()))
    }
}

/// Merges `freed`, which is off the record, with what is `behind`. They become the recent hole or the
/// top. Even after an error, the headers say that it is free.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) unsafe fn merge_behind<F: Index, P: Protection>(
    region: Region<'_, P>,
    mut freed: Span,
    behind: Neighbour,
) -> Checked {
    // SAFETY: the span is free, and `behind` is what follows it.
    unsafe {
        match behind {
            Neighbour::Used => {
                region.set_after_hole(freed.end(), true);
                region.totals().count_holes(1);
            }
            Neighbour::Hole(size) => {
                let hole = Span { at: freed.end(), size };
                claim::<F, P>(region, hole).inspect_err(|_| mark_free(region, freed))?;
                freed = Span::between(freed.at, hole.end());
            }
            Neighbour::Top => {
                if !P::ECC {
                    mark_free(region, freed);
                }
                keep_cursor_out_of(region, Span::between(freed.at, region.end()));
                region.set_top(freed.at);
                return Ok(());
            }
        }
        mark_free(region, freed);
        keep_cursor_out_of(region, freed);
        displace_recent::<F, P>(region, freed)
    }
}

/// The bytes that the block at `address` can hold, if it is live and its header is whole.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn unchecked_capacity<P: Protection>(region: Region<'_, P>, address: usize) -> usize {
    // SAFETY: the position is in the region.
    let header = region.position_of(address).map(|at| unsafe { region.header(at) });
    Units::<P>::to_bytes(header.map_or(0, Header::used_size)).wrapping_sub(HEADER_BYTES as usize)
}
