//! Allocating a block in one region, under any fit. `thumb2` has the same steps in assembly.
//!
//! The sizes in the headers are the truth, and all else can be rebuilt from them. An operation that meets
//! damage before its first change stops, and leaves the call to `place`. One that meets it later goes on
//! in `finish`. Every `unsafe fn` here asks for a region of the fit `F`.

use super::{
    block::{Header, Span, Units},
    finish::finish_displacing,
    holes::{displace_recent, mark_free, unlist},
    index::Index,
    outcome::Outcome,
    region::Region,
    totals::Slack,
    word::Verified,
};
use crate::{Protection, platform::hint::cold};

/// Cuts a block for `bytes` from the tighter of a listed hole and the recent one, or else from the top.
/// After `AGAIN` nothing has changed, and only `place` gets further.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) unsafe fn allocate<F: Index, P: Protection>(
    region: Region<'_, P>,
    bytes: usize,
) -> Outcome {
    // SAFETY: the region has this fit.
    unsafe { try_allocate::<F, P>(region, bytes) }.unwrap_or(Outcome::AGAIN)
}

#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn try_allocate<F: Index, P: Protection>(
    region: Region<'_, P>,
    bytes: usize,
) -> Verified<Outcome> {
    let size = Units::<P>::for_request(bytes);
    let slack = region.totals().slack()?;
    // SAFETY: the region has this fit, and each hole that is cut has at least `size`.
    unsafe {
        let listed = F::find(region, size, |_| true)?;
        let is_exact = listed.is_some_and(|(hole, _)| hole.size == size);
        let recent_size = if F::HAS_RECENT && !is_exact { region.recent_size()? } else { 0 };
        match listed {
            // Cutting the recent hole when a tighter one would do fragments the heap.
            Some((hole, root)) if hole.size <= recent_size || recent_size < size => {
                unlist(region, hole, || F::remove_found(region, hole, root))?;
                Ok(cut_listed::<F, P>(region, hole, size, slack))
            }
            _ if recent_size >= size => Ok(cut_recent(region, region.recent()?, size, slack)),
            _ => cut_top(region, size, slack),
        }
    }
}

/// `hole` has just left the index. What is left of it displaces the recent hole.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn cut_listed<F: Index, P: Protection>(
    region: Region<'_, P>,
    hole: Span,
    size: u32,
    slack: Slack,
) -> Outcome {
    debug_assert!(size <= hole.size);
    let (block, rest) = hole.split(size);
    // SAFETY: the hole is off the record, and has both parts.
    unsafe {
        if rest.size < Units::<P>::MIN_BLOCK {
            return hand_out_whole(region, hole, slack);
        }
        let done = hand_out(region, block, slack);
        mark_free(region, rest);
        if displace_recent::<F, P>(region, rest).is_err() && P::ECC {
            return finish_displacing::<F, P>(done, region.descriptor, rest.at, rest.size);
        }
        done
    }
}

/// What is left of `hole` stays the recent one.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn cut_recent<P: Protection>(
    region: Region<'_, P>,
    hole: Span,
    size: u32,
    slack: Slack,
) -> Outcome {
    let (block, rest) = hole.split(size);
    // SAFETY: the hole is the recent one, and has both parts.
    unsafe {
        if rest.size < Units::<P>::MIN_BLOCK {
            region.clear_recent();
            return hand_out_whole(region, hole, slack);
        }
        region.set_recent(rest);
        mark_free(region, rest);
        hand_out(region, block, slack)
    }
}

/// The top is cut last, which keeps it whole for large requests.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn cut_top<P: Protection>(
    region: Region<'_, P>,
    size: u32,
    slack: Slack,
) -> Verified<Outcome> {
    let top = region.top()?;
    if top.size < size {
        cold();
        return Ok(refuse(region, top, size as usize));
    }
    let (mut block, rest) = top.split(size);
    if rest.size < Units::<P>::MIN_BLOCK {
        cold();
        block = top;
    }
    // SAFETY: the block is the top's front.
    unsafe {
        region.set_top(block.end());
        Ok(hand_out(region, block, slack))
    }
}

/// The outcome of a request for a block of `size` units that not even `top` has room for.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn refuse<P: Protection>(region: Region<'_, P>, top: Span, size: usize) -> Outcome {
    // A top's word of 0 means untouched only while the whole heap is unused, so the region is marked
    // before another serves the request.
    if top.at == region.first() {
        region.mark_untouched();
    }
    if size > region.first().distance_to(region.end()) as usize {
        Outcome::ELSEWHERE
    } else {
        Outcome::FULL
    }
}

/// Makes all of a hole that is off the record a used block.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn hand_out_whole<P: Protection>(
    region: Region<'_, P>,
    hole: Span,
    slack: Slack,
) -> Outcome {
    region.totals().count_holes(-1);
    // SAFETY: a used block with the flag follows the hole (invariants 2 and 5).
    unsafe {
        region.add_to_flag(hole.end(), -1);
        hand_out(region, hole, slack)
    }
}

/// Gives the front of a hole its header, and counts it. No hole is in front of a hole (invariant 2).
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn hand_out<P: Protection>(region: Region<'_, P>, block: Span, slack: Slack) -> Outcome {
    debug_assert!(block.size != 0 && block.end() <= region.end(), "blocks tile the region (1)");
    // SAFETY: the block is the region's.
    unsafe { region.set_header(block.at, Header::used(block.size, false)) };
    region.totals().count_allocation(slack, block.size);
    Outcome(region.payload(block.at))
}
