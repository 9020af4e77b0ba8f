//! The steps of `holes` for an operation that has begun to change the heap, so that it is too late to
//! start it again. They repair a flipped word on the spot, and rebuild the heap after worse damage.
//!
//! Every `unsafe fn` here asks for a region of the fit `F`, whose headers are up to date.

use super::{
    block::{Position, Span},
    descriptor::RegionDescriptor,
    holes::{claim, displace_recent, mark_free},
    index::Index,
    outcome::Outcome,
    recover::{Rebuilt, recover},
    region::Region,
    word::Checked,
};
use crate::Protection;

/// Runs `step` again after each repair.
#[inline(always)]
unsafe fn with_repairs<F: Index, P: Protection>(
    region: Region<'_, P>,
    step: impl Fn() -> Checked,
) -> Result<(), Rebuilt> {
    while let (Err(damage), Some(region)) = (step(), region.coded()) {
        // SAFETY: the step named one of the heap's words.
        unsafe { recover::<F>(region, damage) }?;
    }
    Ok(())
}

#[inline(never)]
pub(super) unsafe fn claim_with_repairs<F: Index, P: Protection>(
    region: Region<'_, P>,
    hole: Span,
) -> Result<(), Rebuilt> {
    // SAFETY: the caller passes the recent hole or a listed one.
    unsafe { with_repairs::<F, P>(region, || claim::<F, P>(region, hole)) }
}

/// Gives a span that is free and off the record its header, and makes it the recent hole.
#[inline(never)]
pub(super) unsafe fn make_recent_with_repairs<F: Index, P: Protection>(
    region: Region<'_, P>,
    hole: Span,
) -> Result<(), Rebuilt> {
    // SAFETY: the caller vouches for the span.
    unsafe {
        mark_free(region, hole);
        with_repairs::<F, P>(region, || displace_recent::<F, P>(region, hole))
    }
}

/// Ends an operation whose `displace_recent` has met damage, with the outcome `done`.
///
/// This and the next are jumped to, from Rust and from assembly, so the common case keeps nothing for them.
#[cold]
#[inline(never)]
pub(super) unsafe extern "C" fn finish_displacing<F: Index, P: Protection>(
    done: Outcome,
    region: &RegionDescriptor,
    at: Position,
    size: u32,
) -> Outcome {
    // SAFETY: the caller holds the lock, and vouches for the span.
    let _ = unsafe { make_recent_with_repairs::<F, P>(Region::new(region), Span { at, size }) };
    done
}

/// Ends a free whose `claim` of the hole behind it has met damage.
#[cold]
#[inline(never)]
pub(super) unsafe extern "C" fn finish_merging<F: Index, P: Protection>(
    hole_size: u32,
    region: &RegionDescriptor,
    at: Position,
    size: u32,
) -> Outcome {
    let (freed, hole) = Span { at, size: size.wrapping_add(hole_size) }.split(size);
    let merged = Span::between(at, hole.end());
    // SAFETY: the caller holds the lock, and vouches for both spans.
    unsafe {
        let region = Region::new(region);
        mark_free(region, freed);
        if claim_with_repairs::<F, P>(region, hole).is_ok() {
            let _ = make_recent_with_repairs::<F, P>(region, merged);
        }
    }
    Outcome::FREED
}
