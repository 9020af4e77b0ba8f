//! The steps of `holes` for an operation that has begun to change the heap, so that it is too late to
//! start it again. They repair a flipped word on the spot, and rebuild the heap after worse damage.
//!
//! Every `unsafe fn` here asks for a region of the fit `F`, whose headers are up to date.

use core::hint::black_box;

use super::{
    block::{Position, Span},
    descriptor::RegionDescriptor,
    holes::{claim, list, mark_free},
    index::Index,
    outcome::Outcome,
    recover::{Rebuilt, recover},
    region::Region,
    word::Verified,
};
use crate::Protection;

/// Runs `step` again after each repair.
#[inline(always)]
unsafe fn with_repairs<F: Index, P: Protection, R>(
    mut region: Region<'_, P>,
    mut hole: Span,
    step: impl Fn(Region<'_, P>, Span) -> Verified<R>,
) -> Result<R, Rebuilt> {
    loop {
        match (step(region, hole), region.coded()) {
            (Ok(result), _) => return Ok(result),
            // SAFETY: the step named one of the heap's words.
            (Err(damage), Some(coded)) => unsafe { recover::<F>(coded, damage) }?,
            // No step checks a word without ECC.
            (Err(_), None) => return Err(Rebuilt),
        }
        // Otherwise the optimiser keeps every value on the stack for a second try.
        (region, hole) = black_box((region, hole));
    }
}

#[inline(never)]
pub(super) unsafe fn claim_with_repairs<F: Index, P: Protection>(
    region: Region<'_, P>,
    hole: Span,
) -> Result<(), Rebuilt> {
    // SAFETY: the caller passes the recent hole or a listed one.
    unsafe { with_repairs::<F, P, _>(region, hole, |region, hole| claim::<F, P>(region, hole)) }
}

/// Lists a hole that only its header tells of.
#[inline(never)]
pub(super) unsafe fn list_with_repairs<F: Index, P: Protection>(
    region: Region<'_, P>,
    hole: Span,
) -> Result<(), Rebuilt> {
    // SAFETY: the hole is free, and off the record.
    unsafe { with_repairs::<F, P, _>(region, hole, |region, hole| list::<F, P>(region, hole)) }
}

/// Makes a hole that only its header tells of the recent one, as `displace_recent` does.
#[inline(never)]
pub(super) unsafe fn make_recent_with_repairs<F: Index, P: Protection>(
    region: Region<'_, P>,
    hole: Span,
) -> Result<(), Rebuilt> {
    // SAFETY: the hole is off the record, and the recent one is free and not listed.
    unsafe {
        if !F::HAS_RECENT {
            return list_with_repairs::<F, P>(region, hole);
        }
        let displaced = with_repairs::<F, P, _>(region, hole, |region, _| region.recent())?;
        if displaced.size != 0 {
            list_with_repairs::<F, P>(region, displaced)?;
        }
    }
    region.set_recent(hole);
    Ok(())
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
    // SAFETY: the lock is held, and the span is a hole that is off the record.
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
    // SAFETY: the lock is held, the first span is off the record, and the second is a hole behind it.
    unsafe {
        let region = Region::new(region);
        mark_free(region, freed);
        if claim_with_repairs::<F, P>(region, hole).is_ok() {
            mark_free(region, merged);
            let _ = make_recent_with_repairs::<F, P>(region, merged);
        }
    }
    Outcome::FREED
}
