//! Splitting, merging and resizing blocks in one region, under any fit.
//!
//! Each call first reads what it needs, and returns `Damaged` with nothing changed if it cannot.
//! After that it always completes its headers: damage that it meets in the index or the totals
//! only means that those are rebuilt from the headers before it returns.

#![forbid(unsafe_code)]

use core::ptr::NonNull;

use super::{
    HeapOwner,
    index::{self, Found},
    region::{Guard, HEADER_BYTES, Header, Hole, MIN_BLOCK, Region, Span},
    repair,
};
use crate::{
    FreeError,
    code::{Checked, Coding, Damaged, Journal},
};

/// Why a pointer's block was left alone.
#[derive(Clone, Copy)]
pub(super) enum Refusal {
    Bad(FreeError),
    /// It lies behind the fence, where nothing is freed any more.
    Fenced,
    Damaged,
}

impl From<Damaged> for Refusal {
    fn from(Damaged: Damaged) -> Self {
        Self::Damaged
    }
}

pub(super) struct Blocks<'a, O: HeapOwner> {
    owner: O,
    region: Region<'a, O::Protection>,
}

impl<'a, O: HeapOwner> Blocks<'a, O> {
    const ECC: bool = O::Protection::ECC;
    const FIRST: u32 = Region::<O::Protection>::FIRST;

    #[inline(always)]
    pub(super) fn new(
        owner: O,
        span: Span<O::Protection>,
        journal: &'a Journal<O::Protection>,
    ) -> Self {
        Self { owner, region: span.locked(journal) }
    }

    #[inline(always)]
    fn settle(&self, verdict: Checked) {
        if Self::ECC && verdict.is_err() {
            repair::recover(self.owner);
        }
    }

    #[inline(always)]
    fn count_new_block(&self, size: u32) -> Checked {
        let totals = self.owner.totals();
        totals.used_blocks.add(1);
        totals.add_used(size, self.region.journal)
    }

    /// Lays out a blank heap's arena with a first block of `size`, if it is blank and has room.
    #[inline(always)]
    pub(super) fn allocate_first(&self, size: u32) -> Checked<Option<NonNull<u8>>> {
        let (region, totals) = (&self.region, self.owner.totals());
        if !totals.is_blank(region.journal)? || size + MIN_BLOCK > region.span.capacity() {
            return Ok(None);
        }
        region.set_header(Self::FIRST, Header::used(size));
        totals.holes.set(1);
        let laid_out = lay_out_from::<O>(region, Self::FIRST + size);
        self.settle(self.count_new_block(size).and(laid_out));
        Ok(Some(region.payload(Self::FIRST)))
    }

    #[inline(always)]
    pub(super) fn payload(&self, at: u32) -> NonNull<u8> {
        self.region.payload(at)
    }

    /// `align` is `None` where the granule is enough, which compiles the gap away.
    #[inline(always)]
    pub(super) fn allocate(&self, size: u32, align: Option<u32>) -> Checked<Option<NonNull<u8>>> {
        let region = &self.region;
        let gap = |hole: Hole| align.map_or(0, |align| region.span.gap(hole.at, align));
        let fits = |hole: Hole| hole.size >= size + gap(hole);
        let Some(found) = index::find::<O::Fit, _>(region, size, align.is_none(), fits)? else {
            return Ok(None);
        };
        self.carve(found, gap(found.hole), size).map(Some)
    }

    #[inline(always)]
    fn carve(&self, found: Found, gap: u32, size: u32) -> Checked<NonNull<u8>> {
        let (region, holes, hole) = (&self.region, &self.owner.totals().holes, found.hole);
        let (at, room) = (hole.at + gap, hole.size - gap);
        let (size, mut verdict) = if room - size >= MIN_BLOCK {
            let rest = Hole { at: at + size, size: room - size };
            let verdict = index::consume::<O::Fit, _>(region, found, Some(rest));
            region.set_hole(rest);
            (size, verdict)
        } else {
            let next = region.header(at + room)?;
            let verdict = index::consume::<O::Fit, _>(region, found, None);
            region.toggle_after_hole(at + room, next);
            holes.subtract(1);
            (room, verdict)
        };
        region.set_header(at, Header::used(size).after_hole(gap != 0));
        if gap != 0 {
            let front = Hole { at: hole.at, size: gap };
            region.set_hole(front);
            holes.add(1);
            verdict = verdict.and_then(|()| index::insert::<O::Fit, _>(region, front));
        }
        self.settle(self.count_new_block(size).and(verdict));
        Ok(region.payload(at))
    }

    /// The header of the live block at `at`, which is any offset inside the region, and the next.
    #[inline(always)]
    fn live_headers(&self, at: u32) -> Result<(Header, Header), Refusal> {
        const NOT_A_BLOCK: Refusal = Refusal::Bad(FreeError::NotABlock);
        let region = &self.region;
        if !region.could_start_block(at) {
            return Err(NOT_A_BLOCK);
        }
        if Self::ECC && region.has_fence() && repair::is_fenced(region.span, at, region.journal)? {
            return Err(Refusal::Fenced);
        }
        // An arena that is not laid out yet may hold anything, even the headers of the last boot.
        if self.owner.totals().used_blocks.bits() == 0 {
            return Err(Refusal::Bad(FreeError::AlreadyFree));
        }
        let header = match region.plausible_header(at) {
            Some(header) => header,
            None if Self::ECC => {
                repair::find_header(region.span, at, region.journal)?.ok_or(NOT_A_BLOCK)?
            }
            None => return Err(NOT_A_BLOCK),
        };
        if !header.is_used() {
            return Err(Refusal::Bad(FreeError::AlreadyFree));
        }
        let next_at = at + header.size();
        let next = if Self::ECC {
            Some(region.header(next_at)?)
        } else {
            region.plausible_header(next_at)
        };
        if Self::ECC && (next_at == at || next.is_some_and(Header::is_empty_hole)) {
            return Err(region.damaged(next_at).into());
        }
        Ok((header, next.filter(|next| !next.is_after_hole()).ok_or(NOT_A_BLOCK)?))
    }

    /// Keeps the scrubber on a block when `hole` swallows the one that it was about to check.
    #[inline(always)]
    fn keep_cursor_out_of(&self, Hole { at, size }: Hole) -> Checked {
        if Self::ECC && self.region.guard(Guard::Cursor)?.wrapping_sub(at) < size {
            self.region.set_guard(Guard::Cursor, at);
        }
        Ok(())
    }

    /// Returns the bytes that the block could hold.
    #[inline(always)]
    pub(super) fn free(&self, at: u32) -> Result<u32, Refusal> {
        let (region, totals) = (&self.region, self.owner.totals());
        let (header, next) = self.live_headers(at)?;
        let size = header.size();
        let (mut hole, mut verdict) = (Hole { at, size }, Ok(()));
        if header.is_after_hole() {
            let before = region.footer_before(at)?;
            if Self::ECC && (before == 0 || region.hole_size(at - before)? != before) {
                return Err(region.damaged(at).into());
            }
            hole = Hole { at: at - before, size: before + size };
            verdict = index::remove::<O::Fit, _>(region, Hole { at: hole.at, size: before });
            // The header stays behind inside the hole, where it must refuse a second free.
            region.set_header(at, Header::hole(size));
        }
        if next.is_used() {
            region.toggle_after_hole(at + size, next);
            if !header.is_after_hole() {
                totals.holes.add(1);
            }
        } else {
            let after = Hole { at: at + size, size: next.hole_size() };
            hole.size += after.size;
            verdict = verdict.and_then(|()| index::remove::<O::Fit, _>(region, after));
            if header.is_after_hole() {
                totals.holes.subtract(1);
            }
        }
        if hole.size != size {
            verdict = verdict.and_then(|()| self.keep_cursor_out_of(hole));
        }
        region.set_hole(hole);
        totals.subtract_used(size);
        totals.used_blocks.subtract(1);
        self.settle(verdict.and_then(|()| index::insert::<O::Fit, _>(region, hole)));
        Ok(size - HEADER_BYTES)
    }

    /// Makes the block `wanted` long where it is, if it can. Returns the bytes that it could hold
    /// before, and whether it was resized. A `wanted` of `u32::MAX` only asks.
    #[inline(always)]
    pub(super) fn resize(&self, at: u32, wanted: u32) -> Result<(u32, bool), Refusal> {
        let (region, totals) = (&self.region, self.owner.totals());
        let (header, next) = self.live_headers(at)?;
        let size = header.size();
        let after = (!next.is_used()).then_some(Hole { at: at + size, size: next.hole_size() });
        let room = size + after.map_or(0, |hole| hole.size);
        let Some(spare) = room.checked_sub(wanted) else { return Ok((size - HEADER_BYTES, false)) };
        let new_size = if spare < MIN_BLOCK { room } else { wanted };
        if new_size == size {
            return Ok((size - HEADER_BYTES, true));
        }
        let rest = (new_size < room).then_some(Hole { at: at + new_size, size: spare });
        if after.is_some() != rest.is_some() {
            region.toggle_after_hole(at + room, region.header(at + room)?);
            if rest.is_some() { totals.holes.add(1) } else { totals.holes.subtract(1) }
        }
        let mut verdict = after.map_or(Ok(()), |after| index::remove::<O::Fit, _>(region, after));
        region.set_header(at, Header::used(new_size).after_hole(header.is_after_hole()));
        if let Some(rest) = rest {
            region.set_hole(rest);
            verdict = verdict.and_then(|()| index::insert::<O::Fit, _>(region, rest));
        }
        totals.subtract_used(size);
        verdict = totals.add_used(new_size, region.journal).and(verdict);
        self.settle(verdict.and_then(|()| self.keep_cursor_out_of(Hole { at, size: room })));
        Ok((size - HEADER_BYTES, true))
    }
}

/// Makes everything from `at` to the end of the region one hole. The index is empty before.
#[inline(always)]
pub(super) fn lay_out_from<O: HeapOwner>(region: &Region<'_, O::Protection>, at: u32) -> Checked {
    let hole = Hole { at, size: region.end() - at };
    region.set_hole(hole);
    region.set_header(region.end(), Header::used(0).after_hole(true));
    index::insert::<O::Fit, _>(region, hole)
}
