//! First fit: one list in address order, which keeps the end of the region whole.

use super::{Found, list};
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
) -> Checked<Option<Found>> {
    let mut prev = 0;
    while let Some(at) = after(region, prev)? {
        let hole = Hole { at, size: region.hole_size(at)? };
        if fits(hole) {
            return Ok(Some(Found { hole, bin: 0 }));
        }
        prev = at;
    }
    Ok(None)
}

#[inline]
fn insert_behind<P: Protection>(region: &Region<'_, P>, prev: u32, at: u32) -> Checked {
    match prev {
        0 => list::push(region, region.index_word(0), at).map(drop),
        _ => list::insert_after(region, prev, at),
    }
}

#[inline]
pub(super) fn insert<P: Protection>(region: &Region<'_, P>, hole: Hole) -> Checked {
    let mut prev = 0;
    while let Some(at) = after(region, prev)?.filter(|&at| at < hole.at) {
        prev = at;
    }
    insert_behind(region, prev, hole.at)
}

#[inline]
pub(super) fn remove<P: Protection>(region: &Region<'_, P>, hole: Hole) -> Checked {
    list::remove(region, region.index_word(0), hole.at)
}

/// Gives `rest` the place of the hole that it is part of, without a search.
#[inline]
pub(super) fn replace<P: Protection>(region: &Region<'_, P>, hole: Hole, rest: Hole) -> Checked {
    let prev = region.link(hole.at, Field::Prev)?;
    remove(region, hole)?;
    insert_behind(region, prev, rest.at)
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
