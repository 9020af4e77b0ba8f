//! First fit: one list in address order, which keeps the end of the region whole.

use super::list;
use crate::{
    code::{Checked, Protection},
    heap::region::{Field, Hole, Region},
};

pub(super) const WORDS: u32 = 1;

/// The hole after `at`, or the first if `at` is 0. Rising offsets rule out a cycle.
#[inline(always)]
fn after<P: Protection>(region: &Region<'_, P>, at: u32) -> Checked<Option<u32>> {
    let next =
        if at == 0 { region.root(region.index_word(0))? } else { region.link(at, Field::Next)? };
    match next {
        0 => Ok(None),
        _ if P::ECC && next <= at => Err(region.damaged(at)),
        _ => Ok(Some(next)),
    }
}

#[inline(always)]
pub(super) fn find<P: Protection>(
    region: &Region<'_, P>,
    fits: impl Fn(Hole) -> bool,
) -> Checked<Option<Hole>> {
    let mut prev = 0;
    while let Some(at) = after(region, prev)? {
        let hole = Hole { at, size: region.hole_size(at)? };
        if fits(hole) {
            return Ok(Some(hole));
        }
        prev = at;
    }
    Ok(None)
}

/// Searches for the hole's place from `prev` on, which is an earlier hole or 0.
#[inline]
pub(super) fn insert_from<P: Protection>(
    region: &Region<'_, P>,
    mut prev: u32,
    hole: Hole,
) -> Checked {
    while let Some(at) = after(region, prev)?.filter(|&at| at < hole.at) {
        prev = at;
    }
    match prev {
        0 => list::push(region, region.index_word(0), hole.at).map(drop),
        _ => list::insert_after(region, prev, hole.at),
    }
}

#[inline]
pub(super) fn insert<P: Protection>(region: &Region<'_, P>, hole: Hole) -> Checked {
    insert_from(region, 0, hole)
}

/// Returns the hole that was in front of it, or 0.
#[inline]
pub(super) fn remove<P: Protection>(region: &Region<'_, P>, hole: Hole) -> Checked<u32> {
    let prev = region.link(hole.at, Field::Prev)?;
    list::remove(region, region.index_word(0), hole.at).map(|()| prev)
}

pub(super) fn largest<P: Protection>(region: &Region<'_, P>) -> Checked<Option<Hole>> {
    let (mut prev, mut largest) = (0, None::<Hole>);
    while let Some(at) = after(region, prev)? {
        let size = region.hole_size(at)?;
        if largest.is_none_or(|hole| size > hole.size) {
            largest = Some(Hole { at, size });
        }
        prev = at;
    }
    Ok(largest)
}

pub(super) fn walk<P: Protection>(region: &Region<'_, P>, visit: &mut dyn FnMut(Hole)) -> Checked {
    let in_order = |hole: Hole| region.link(hole.at, Field::Prev).is_ok_and(|prev| prev < hole.at);
    list::walk(region, region.root(region.index_word(0))?, in_order, visit)
}
