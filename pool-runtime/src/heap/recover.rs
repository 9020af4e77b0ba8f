//! What happens when an operation meets damage: the word is repaired, or the heap is rebuilt.
//!
//! Every `unsafe fn` here asks for a region of the fit `F`.

use super::{
    block::Field,
    index::Index,
    likely::{Coded, whole_header},
    outcome::{Outcome, Stop},
    rebuild::{first_lost_header, rebuild},
    region::Region,
    repair::{Progress, repair_header, repair_word},
    word::Damage,
};
use crate::Protection;

/// A word was past repair, and the heap was rebuilt from its headers.
pub(super) struct Rebuilt;

/// Corrects a word of the heap, or reports it and rebuilds.
#[cold]
#[inline(never)]
pub(super) unsafe fn recover<F: Index>(region: Coded<'_>, damage: Damage) -> Result<(), Rebuilt> {
    // SAFETY: the region has this fit, the damaged word is one of its own, and the lock is held.
    unsafe {
        if repair_word(region, damage) {
            return Ok(());
        }
        region.log().damaged(damage.address());
        rebuild::<F>(region.descriptor.head());
    }
    Err(Rebuilt)
}

/// The outcome of an operation that has stopped with nothing changed.
#[inline]
pub(super) unsafe fn recover_if_damaged<F: Index, P: Protection>(
    region: Region<'_, P>,
    stop: Stop,
) -> Outcome {
    match (stop, region.coded()) {
        (Stop::With(outcome), _) => outcome,
        // SAFETY: the operation named one of its heap's words.
        (Stop::At(damage), Some(region)) => match unsafe { recover::<F>(region, damage) } {
            Ok(()) => Outcome::AGAIN,
            Err(Rebuilt) => Outcome::RETRY,
        },
        (Stop::At(_), None) => Outcome::NOT_A_BLOCK,
    }
}

/// How far the repair of a header has come.
#[derive(Clone, Copy)]
pub(super) struct HeaderRepair {
    payload: usize,
    searched: u32,
}

impl HeaderRepair {
    pub(super) const NONE: Self = Self { payload: 0, searched: 0 };
}

/// One step of repairing the header in front of `address`, or if that is whole, the next.
#[inline(always)]
pub(super) unsafe fn resolve_doubt<F: Index>(
    region: Coded<'_>,
    address: usize,
    repair: &mut HeaderRepair,
) -> Outcome {
    let Some(own) = region.position_of(address) else { return Outcome::NOT_A_BLOCK };
    // SAFETY: a whole header keeps the next one inside the region.
    unsafe {
        let at = match whole_header(region, own) {
            // Another caller has left a hole there since the lock that found it doubtful.
            Some(header) if header.is_hole() => return Outcome::RETRY,
            Some(header) => own.forward(header.used_size()),
            None => own,
        };
        let payload = region.payload(at).addr();
        if repair.payload != payload {
            *repair = HeaderRepair { payload, searched: 0 };
        }
        match repair_header(region, at, &mut repair.searched) {
            Progress::Searching => return Outcome::AGAIN,
            // It may have been whole all along, and wrong.
            Progress::Whole => return Outcome::RETRY,
            Progress::Unconfirmed => {}
        }
        // A pointer whose own header is whole is likely a block's, and only a walk can tell.
        match if at == own { None } else { first_lost_header(region, region.first()) } {
            Some(lost) => recover_if_damaged::<F, _>(
                region,
                region.word(lost, Field::HEADER).damaged().into(),
            ),
            None => Outcome::NOT_A_BLOCK,
        }
    }
}
