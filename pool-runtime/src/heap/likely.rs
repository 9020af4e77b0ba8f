//! Reading a region through single flips, for repair and for the rebuild. Nothing here writes.
//!
//! Every `unsafe fn` here asks for a position from the region's first to its end.

use super::{
    block::{Field, Header, Position, Span},
    index::list::MAX_ROOTS,
    region::Region,
    word::HeapWord,
};
use crate::Ecc;

/// A region with ECC. Its positions and sizes count granules, from 0.
pub(super) type Coded<'l> = Region<'l, Ecc>;

/// The value of a word that is no header, and may have one flip. A root's link is just below 0.
#[inline(never)]
pub(super) fn likely_value(region: Coded<'_>, word: &HeapWord) -> Option<u32> {
    let raised = word.get().wrapping_add(region.encode(MAX_ROOTS));
    let max = region.descriptor.granules.wrapping_add(1 + MAX_ROOTS);
    Some(region.descriptor.code().decode_or_correct(raised, max)?.wrapping_sub(MAX_ROOTS))
}

/// Where the top starts, by its control word.
#[inline(never)]
pub(super) fn likely_top(region: Coded<'_>) -> Option<Position> {
    let below = likely_value(region, &region.control().top)?;
    let top = if below == region.untouched_mark() { region.first() } else { Position(below) };
    if top <= region.end() { Some(top) } else { None }
}

/// Where the link in `word` leads, the end included, unless it is 0.
#[inline(never)]
pub(super) fn likely_target(region: Coded<'_>, word: &HeapWord) -> Option<Position> {
    let at = region.position_of_link(likely_value(region, word)?);
    if at <= region.end() { Some(at) } else { None }
}

/// The header at `at`, if it is whole. It keeps its block inside the region.
#[inline(never)]
pub(super) unsafe fn whole_header(region: Coded<'_>, at: Position) -> Option<Header<Ecc>> {
    // SAFETY: the position is in the region.
    let (header, room) = (unsafe { region.header(at) }, region.room(at));
    if header.0.wrapping_add(room) <= 3 * room + 1 { Some(header) } else { None }
}

/// The header at `at`, which may have one flip. It keeps its block inside the region.
#[inline(never)]
pub(super) unsafe fn likely_header(region: Coded<'_>, at: Position) -> Option<Header<Ecc>> {
    let room = region.room(at);
    // SAFETY: the position is in the region.
    let raised = region.encode(unsafe { region.header(at) }.0.wrapping_add(room));
    let value = region.descriptor.code().decode_or_correct(raised, 3 * room + 1)?;
    Some(Header::of(value.wrapping_sub(room)))
}

/// The hole that the control words or a footer put in front of `end`. What is taken for a footer may
/// be a payload's last word.
#[inline(never)]
pub(super) unsafe fn likely_hole_ending_at(region: Coded<'_>, end: Position) -> Option<Span> {
    if end == region.end() {
        return Some(Span::between(likely_top(region)?, end));
    }
    let control = region.control();
    let size = match likely_value(region, &control.recent_size) {
        Some(size) if likely_target(region, &control.recent_link) == Some(end.back(size)) => size,
        // SAFETY: even the first block has padding in front.
        _ => likely_value(region, unsafe { region.word(end, Field::FOOTER) })?,
    };
    if size != 0 && size <= end.0 { Some(Span { at: end.back(size), size }) } else { None }
}

/// Whether a footer or the control words confirm a hole that lies in the region.
#[inline]
pub(super) unsafe fn is_on_record(region: Coded<'_>, hole: Span) -> bool {
    // SAFETY: the hole ends in the region.
    unsafe { matches!(likely_hole_ending_at(region, hole.end()), Some(found) if found == hole) }
}

/// Whether a hole with a header of its own is on record in front of `at`.
#[inline]
pub(super) unsafe fn follows_hole(region: Coded<'_>, at: Position) -> bool {
    // SAFETY: the position is in the region, and so is the hole's start.
    unsafe {
        let Some(hole) = likely_hole_ending_at(region, at) else { return false };
        matches!(likely_header(region, hole.at), Some(header) if header == Header::hole(hole.size))
    }
}
