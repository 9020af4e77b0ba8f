//! Finding a hole that a search has passed over, before a request is refused.
//!
//! A search looks only at the front of each list. A hole further on may be a little larger, or better
//! aligned. Moving that one to the front lets the next search find it.

use super::{
    block::Field,
    finish::{claim_with_repairs, list_with_repairs},
    index::{HoleList, Index, MAX_HOLES_SEEN, list::hole_behind},
    outcome::{Outcome, Stop},
    place::Placement,
    region::Region,
};
use crate::Protection;

/// Looks through one list, from `placement.other_size` on. `AGAIN` asks for the next.
///
/// # Safety
///
/// The region has the fit `F`.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) unsafe fn bring_forward<F: Index, P: Protection>(
    region: Region<'_, P>,
    placement: &mut Placement,
) -> Result<Outcome, Stop> {
    // SAFETY: the region has this fit, and each hole is reached from the index under this lock.
    unsafe {
        let Some(HoleList { first, next_size }) =
            F::list_from::<P, false>(region, placement.other_size)?
        else {
            placement.other_size = placement.size;
            return Ok(Outcome::FULL);
        };
        let (mut hole, mut seen) = (first, 1u32);
        while !placement.fits(region, hole) {
            let next = hole_behind(region, region.word(hole.at, Field::NEXT))?;
            let (Some(next), ..MAX_HOLES_SEEN) = (next, seen) else {
                placement.other_size = next_size;
                return Ok(Outcome::AGAIN);
            };
            (hole, seen) = (next, seen.wrapping_add(1));
        }
        // `claim` checks the hole's links and its footer. After a rebuild every hole is listed again.
        if seen > 1 && claim_with_repairs::<F, P>(region, hole).is_ok() {
            let _ = list_with_repairs::<F, P>(region, hole);
        }
    }
    Ok(Outcome::FOUND)
}
