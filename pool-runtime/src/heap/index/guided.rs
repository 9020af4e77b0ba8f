//! First fit for the replays of `cargo pools`. It chooses the same holes and keeps the same list, but a guide
//! spares it the walks, which would make a long replay take quadratic time.

#![allow(missing_docs, reason = "only `cargo-pools` uses it")]

use core::marker::PhantomData;

use super::{
    FirstFit, FitKind, HoleList, Index,
    list::{self, Predecessor},
};
use crate::{
    Protection,
    heap::{
        block::{Position, Span},
        region::Region,
        word::{HeapWord, Verified},
    },
};

/// Knows each listed hole's position and size, by the address of its region.
///
/// # Safety
///
/// Each answer is true of the holes that were added to that region and not removed since it was empty.
pub unsafe trait Guide: Copy + 'static {
    /// Returns the position of the nearest hole in front.
    fn add(region: usize, at: u32, size: u32) -> Option<u32>;
    fn remove(region: usize, at: u32);
    /// The position and the size of the first hole from `from` on that is large enough.
    fn first(region: usize, from: u32, size: u32) -> Option<(u32, u32)>;
}

#[derive(Clone, Copy)]
pub struct GuidedFirstFit<G>(PhantomData<G>);

fn address_of<P: Protection>(region: Region<'_, P>) -> usize {
    region.payload(Position(0)).addr()
}

#[allow(
    clippy::undocumented_unsafe_blocks,
    reason = "each passes the trait's contract on, with the guide's word"
)]
impl<G: Guide> Index for GuidedFirstFit<G> {
    const KIND: FitKind = FirstFit::KIND;
    const HAS_RECENT: bool = FirstFit::HAS_RECENT;

    unsafe fn find<P: Protection>(
        region: Region<'_, P>,
        size: u32,
        is_suitable: impl Fn(Span) -> bool,
    ) -> Verified<Option<(Span, u32)>> {
        let first_from = |from| {
            G::first(address_of(region), from, size)
                .map(|(at, size)| Span { at: Position(at), size })
        };
        let mut next = first_from(0);
        while let Some(hole) = next.filter(|&hole| !is_suitable(hole)) {
            next = first_from(hole.at.0 + 1);
        }
        Ok(next.map(|hole| (hole, 0)))
    }

    unsafe fn insert<P: Protection>(region: Region<'_, P>, hole: Span) -> Verified {
        unsafe {
            let prev = match G::add(address_of(region), hole.at.0, hole.size) {
                Some(at) => Predecessor::hole(region, Position(at)),
                None => Predecessor::root(region, 0),
            };
            list::insert_after(region, prev, hole).map(drop)
        }
    }

    unsafe fn remove<P: Protection>(region: Region<'_, P>, hole: Span) -> Verified {
        G::remove(address_of(region), hole.at.0);
        unsafe { FirstFit::remove(region, hole) }
    }

    unsafe fn list_for<P: Protection>(region: Region<'_, P>, size: u32) -> Option<&HeapWord> {
        unsafe { FirstFit::list_for(region, size) }
    }

    unsafe fn list_from<P: Protection, const VERIFIES: bool>(
        region: Region<'_, P>,
        size: u32,
    ) -> Verified<Option<HoleList>> {
        unsafe { FirstFit::list_from::<P, VERIFIES>(region, size) }
    }

    unsafe fn largest<P: Protection>(region: Region<'_, P>) -> Verified<Option<Span>> {
        unsafe { FirstFit::largest(region) }
    }

    unsafe fn smallest<P: Protection>(region: Region<'_, P>) -> Verified<Option<Span>> {
        unsafe { FirstFit::smallest(region) }
    }

    unsafe fn verify_hole<P: Protection>(region: Region<'_, P>, hole: Span) -> Verified {
        unsafe { FirstFit::verify_hole(region, hole) }
    }

    unsafe fn verify_root<P: Protection>(region: Region<'_, P>, root: u32) -> Verified {
        unsafe { FirstFit::verify_root(region, root) }
    }
}
