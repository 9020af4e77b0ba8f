//! First fit: one list in address order, which keeps the end of the region whole.

use super::{
    FirstFit, FitKind, HoleList, Index,
    list::{self, Predecessor},
};
use crate::{
    Protection,
    heap::{
        block::{Field, Position, Span},
        region::Region,
        word::{HeapWord, Verified},
    },
};

/// Walks on from the root until `stops` at a hole. Returns that hole, and what is in front of it.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn walk<'l, P: Protection>(
    region: Region<'l, P>,
    mut stops: impl FnMut(Span) -> bool,
) -> Verified<(Option<Span>, Predecessor<'l>)> {
    // SAFETY: the region has one root, and each link is that or a listed hole's.
    unsafe {
        let (mut prev, mut lowest) = (Predecessor::root(region, 0), Position(0));
        while let Some(hole) = list::hole_behind(region, prev.next)? {
            // Rising positions rule out a cycle.
            prev.next.require(!P::ECC || hole.at >= lowest)?;
            // In a large region a wrong link can lead to data that passes for a header.
            region.expect(region.word(hole.at, Field::PREV), prev.link_bits)?;
            if stops(hole) {
                return Ok((Some(hole), prev));
            }
            (prev, lowest) = (Predecessor::hole(region, hole.at), hole.at.forward(1));
        }
        Ok((None, prev))
    }
}

/// The first hole that no other `beats`, trusting nothing.
unsafe fn pick<P: Protection>(
    region: Region<'_, P>,
    beats: impl Fn(Span, Span) -> bool,
) -> Verified<Option<Span>> {
    let mut best = None;
    let note = |hole| {
        best = best.filter(|&best| !beats(hole, best)).or(Some(hole));
        true
    };
    // SAFETY: the region has one root.
    unsafe {
        let first = list::verified_next(region, Predecessor::root(region, 0))?;
        list::for_each_verified(region, first, note).map(|()| best)
    }
}

impl Index for FirstFit {
    const KIND: FitKind = FitKind::First;
    const HAS_RECENT: bool = false;

    #[inline]
    unsafe fn find<P: Protection>(
        region: Region<'_, P>,
        size: u32,
        is_suitable: impl Fn(Span) -> bool,
    ) -> Verified<Option<(Span, u32)>> {
        // SAFETY: the region has this fit.
        let (found, _) = unsafe { walk(region, |hole| hole.size >= size && is_suitable(hole)) }?;
        Ok(found.map(|hole| (hole, 0)))
    }

    #[inline]
    unsafe fn insert<P: Protection>(region: Region<'_, P>, hole: Span) -> Verified {
        // SAFETY: the region has this fit, and the hole is free.
        unsafe {
            let (_, prev) = walk(region, |other| other.at > hole.at)?;
            list::insert_after(region, prev, hole).map(drop)
        }
    }

    #[inline]
    unsafe fn remove<P: Protection>(region: Region<'_, P>, hole: Span) -> Verified {
        // SAFETY: the hole is listed.
        unsafe { list::unlink(region, list::predecessor(region, hole)?.0, hole).map(drop) }
    }

    unsafe fn list_for<P: Protection>(region: Region<'_, P>, _: u32) -> Option<&HeapWord> {
        // SAFETY: the region has one root.
        Some(unsafe { Predecessor::root(region, 0) }.next)
    }

    unsafe fn list_from<P: Protection, const VERIFIES: bool>(
        region: Region<'_, P>,
        size: u32,
    ) -> Verified<Option<HoleList>> {
        // SAFETY: the region has one root.
        let first = list::verified_next(region, unsafe { Predecessor::root(region, 0) })?;
        Ok(first.filter(|_| size < u32::MAX).map(|first| HoleList { first, next_size: u32::MAX }))
    }

    unsafe fn largest<P: Protection>(region: Region<'_, P>) -> Verified<Option<Span>> {
        // SAFETY: the region has this fit.
        unsafe { pick(region, |hole, other| hole.size > other.size) }
    }

    unsafe fn smallest<P: Protection>(region: Region<'_, P>) -> Verified<Option<Span>> {
        // SAFETY: the region has this fit.
        unsafe { pick(region, |hole, other| hole.size < other.size) }
    }

    unsafe fn verify_hole<P: Protection>(region: Region<'_, P>, hole: Span) -> Verified {
        // SAFETY: the hole has room for links, and the region has one root.
        unsafe {
            if list::verify(region, hole, |next| next.at > hole.at)? {
                list::verify_first(region, Predecessor::root(region, 0), hole)?;
            }
        }
        Ok(())
    }

    unsafe fn verify_root<P: Protection>(region: Region<'_, P>, root: u32) -> Verified {
        // SAFETY: the root exists.
        list::verified_next(region, unsafe { Predecessor::root(region, root) }).map(drop)
    }
}
