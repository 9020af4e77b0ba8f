//! First fit: one list in address order, which keeps the end of the region whole.

use super::{FirstFit, FitKind, Index, list};
use crate::{
    Protection,
    heap::{
        region::Region,
        span::Control,
        word::{Checked, Damage, Field, Hole, Placement},
    },
};

fn root<P: Protection>(region: Region<'_, P>) -> (u32, *mut u32) {
    (list::root_link(0), region.control(Control::RecentSize))
}

/// Walks on from the root until `stops` at a hole. Returns that, and the link and word in front.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn walk<P: Protection>(
    region: Region<'_, P>,
    mut stops: impl FnMut(Hole) -> bool,
) -> Checked<(Option<Hole>, (u32, *mut u32))> {
    let (mut prev, mut word) = root(region);
    // SAFETY: each word is the root, or the link of a listed hole.
    while let link @ 1.. = unsafe { region.read_link(word) }? {
        // Rising links rule out a cycle.
        if P::ECC && link <= prev {
            return Err(Damage(word));
        }
        // SAFETY: the link leads to a listed hole.
        let hole = unsafe { region.listed_hole(link) }?;
        if stops(hole) {
            return Ok((Some(hole), (prev, word)));
        }
        (prev, word) = (link, hole.at.word(Field::NEXT));
    }
    Ok((None, (prev, word)))
}

impl Index for FirstFit {
    const KIND: FitKind = FitKind::First;
    const HAS_RECENT: bool = false;

    #[inline]
    unsafe fn find<P: Protection>(
        region: Region<'_, P>,
        size: u32,
        placement: Option<&Placement>,
    ) -> Checked<Option<(Hole, u32)>> {
        let aligned = |hole| placement.is_none_or(|placement| placement.fits(hole));
        // SAFETY: the caller's promise is the same.
        Ok(unsafe { walk(region, |hole| hole.size >= size && aligned(hole)) }?
            .0
            .map(|hole| (hole, 0)))
    }

    #[inline]
    unsafe fn insert<P: Protection>(region: Region<'_, P>, hole: Hole) -> Checked {
        // SAFETY: the caller's promise is the same.
        unsafe {
            let (_, prev) = walk(region, |other| other.at > hole.at)?;
            list::insert_after(region, prev, hole).map(drop)
        }
    }

    #[inline]
    unsafe fn remove<P: Protection>(region: Region<'_, P>, hole: Hole) -> Checked {
        // SAFETY: the caller's promise is the same.
        unsafe {
            let prev = list::prev_of(region, (root(region).1, 1), hole)?;
            list::unlink(region, prev, hole).map(drop)
        }
    }

    unsafe fn largest<P: Protection>(region: Region<'_, P>) -> Checked<Option<Hole>> {
        let mut largest = None::<Hole>;
        let note = |hole: Hole| {
            largest = largest.filter(|other| other.size >= hole.size).or(Some(hole));
            false
        };
        // SAFETY: the caller's promise is the same.
        unsafe { walk(region, note) }.map(|_| largest)
    }

    unsafe fn smallest<P: Protection>(region: Region<'_, P>) -> Checked<Option<Hole>> {
        let mut smallest = None::<Hole>;
        let note = |hole: Hole| {
            smallest = smallest.filter(|other| other.size <= hole.size).or(Some(hole));
            false
        };
        // SAFETY: the caller's promise is the same.
        unsafe { walk(region, note) }.map(|_| smallest)
    }

    unsafe fn verify_hole<P: Protection>(region: Region<'_, P>, hole: Hole) -> Checked {
        // SAFETY: the caller's promise is the same.
        unsafe {
            if list::verify(region, hole, |next| next.at > hole.at)? {
                list::verify_first(region, root(region), hole)?;
            }
        }
        Ok(())
    }

    unsafe fn verify_root<P: Protection>(region: Region<'_, P>, number: u32) -> Checked<bool> {
        let (link, word) = root(region);
        // SAFETY: the caller's promise is the same.
        Ok(number == 0 && unsafe { list::verified_next(region, word, link) }.map(|_| true)?)
    }
}
