//! Splitting, merging and resizing blocks in one region, under any fit.
//!
//! The sizes and used flags in the headers are the truth, and all else can be rebuilt from them.
//! A call that returns `Damaged` has left that truth as it was, so it can run again after a rebuild.
//! Nor has it set an after-hole flag, which would vouch for a footer that is not there.

#![forbid(unsafe_code)]

use core::ptr::NonNull;

use super::{
    HeapOwner,
    header::{HEADER_BYTES, Header},
    index::{self, Edit},
    region::{Guard, Hole, Region},
    repair,
    span::{MIN_BLOCK, Span},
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
    fn count_new_block(&self, size: u32) -> Checked {
        let totals = self.owner.totals();
        totals.add_used(size, self.region.journal).map(|()| totals.used_blocks.add(1))
    }

    /// Lays out a blank heap's arena with a first block of `size`, if it is blank and has room.
    #[inline(always)]
    pub(super) fn allocate_first(&self, size: u32) -> Checked<Option<NonNull<u8>>> {
        let (region, totals) = (&self.region, self.owner.totals());
        if !totals.is_blank(region.journal)? || size + MIN_BLOCK > region.span.capacity() {
            return Ok(None);
        }
        lay_out_from::<O>(region, Self::FIRST + size)?;
        self.count_new_block(size)?;
        region.set_header(Self::FIRST, Header::used(size, false));
        totals.holes.set(1);
        Ok(Some(region.payload(Self::FIRST)))
    }

    #[inline(always)]
    pub(super) fn payload(&self, at: u32) -> NonNull<u8> {
        self.region.payload(at)
    }

    /// `align` is `None` where the granule is enough, which compiles the gap away.
    #[inline(always)]
    pub(super) fn allocate(&self, size: u32, align: Option<u32>) -> Checked<Option<NonNull<u8>>> {
        let (region, holes) = (&self.region, &self.owner.totals().holes);
        let gap = |hole: Hole| align.map_or(0, |align| region.span.gap(hole.at, align));
        let mut edit = Edit::<O::Fit, _>::begin(region)?;
        let found = edit.take(size, align.is_none(), |hole| hole.size >= size + gap(hole))?;
        let Some(hole) = found else { return Ok(None) };
        let front = Hole { at: hole.at, size: gap(hole) };
        let (at, room) = (hole.at + front.size, hole.size - front.size);
        let size = if room - size >= MIN_BLOCK { size } else { room };
        self.count_new_block(size)?;
        let mut verdict = Ok(());
        if size == room {
            region.toggle_after_hole(at + room, region.header(at + room)?);
            holes.subtract(1);
            region.set_header(at, Header::used(size, front.size != 0));
            edit.finish();
        } else {
            let rest = Hole { at: at + size, size: room - size };
            region.set_hole(rest);
            region.set_header(at, Header::used(size, front.size != 0));
            verdict = edit.finish_with(rest);
        }
        if front.size != 0 {
            region.set_hole(front);
            holes.add(1);
            verdict = verdict.and_then(|()| index::file::<O::Fit, _>(region, front));
        }
        self.settle(verdict);
        Ok(Some(region.payload(at)))
    }

    /// Deals with damage that a call meets once its headers are written.
    #[inline(always)]
    fn settle(&self, verdict: Checked) {
        if verdict.is_err() {
            repair::recover(self.owner);
        }
    }

    /// The header of the live block at `at`, which is any offset that a block could have, and the next.
    #[inline(always)]
    fn live_headers(&self, at: u32) -> Result<[Header<O::Protection>; 2], Refusal> {
        const NOT_A_BLOCK: Refusal = Refusal::Bad(FreeError::NotABlock);
        let region = &self.region;
        if Self::ECC
            && region.is_set(Guard::FenceEnd)
            && repair::is_fenced(region.span, at, region.journal)?
        {
            return Err(Refusal::Fenced);
        }
        // An arena that is not laid out yet may hold anything, even the headers of the last boot.
        if self.owner.totals().used_blocks.bits() == 0 {
            self.owner.totals().confirm_nothing_is_live(region.journal)?;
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
        let is_doubtful =
            |next: Header<_>| region.may_be_filler(at) | (header.size() == 0) | (next.value() == 0);
        let next = match region.plausible_header(at + header.size()) {
            Some(next) if !(Self::ECC && is_doubtful(next)) => next,
            _ if Self::ECC => {
                repair::find_next_header(region.span, at, region.journal)?.ok_or(NOT_A_BLOCK)?
            }
            _ => return Err(NOT_A_BLOCK),
        };
        if next.is_after_hole() { Err(NOT_A_BLOCK) } else { Ok([header, next]) }
    }

    /// Keeps the scrubber on a block when the one that it was about to check is swallowed. It moves
    /// on past the new block, as going back would let short-lived blocks hold it up for ever.
    #[inline(always)]
    fn keep_cursor_out_of(&self, Hole { at, size }: Hole) -> Checked {
        if Self::ECC
            && self.region.is_set(Guard::Cursor)
            && (at + 1..at + size).contains(&self.region.guard(Guard::Cursor)?)
        {
            self.region.set_guard(Guard::Cursor, at + size);
        }
        Ok(())
    }

    /// Returns the bytes that the block could hold.
    #[inline(always)]
    pub(super) fn free(&self, at: u32) -> Result<u32, Refusal> {
        let (region, totals) = (&self.region, self.owner.totals());
        let [header, next] = self.live_headers(at)?;
        let size = header.size();
        let (mut hole, mut edit) = (Hole { at, size }, Edit::<O::Fit, _>::begin(region)?);
        totals.subtract_used(size);
        let tell_next = || {
            region.toggle_after_hole(at + size, next);
            totals.holes.add(1);
        };
        if !next.is_used() {
            edit.remove(Hole { at: at + size, size: next.hole_size() })?;
            hole.size += next.hole_size();
        } else if !Self::ECC {
            // Nothing below can fail without ECC, and here it spares a branch.
            tell_next();
        }
        if header.is_after_hole() {
            let before = region.hole_before(at)?;
            // The header stays behind inside the hole, where it must refuse a second free. A
            // rebuild would still count the block as used, as it follows a hole.
            region.set_header(at, Header::hole(size));
            hole = Hole { at: before.at, size: before.size + hole.size };
            totals.holes.subtract(1);
            edit.remove(before)?;
        }
        if Self::ECC && next.is_used() {
            tell_next();
        }
        region.set_hole(hole);
        totals.used_blocks.subtract(1);
        self.settle(self.keep_cursor_out_of(hole).and_then(
            #[inline(always)]
            |()| edit.finish_with(hole),
        ));
        Ok(size - HEADER_BYTES)
    }

    /// Makes the block `wanted` long where it is, if it can. Returns the bytes that it could hold
    /// before, and whether it was resized. A `wanted` of `u32::MAX` only asks.
    #[inline(always)]
    pub(super) fn resize(&self, at: u32, wanted: u32) -> Result<(u32, bool), Refusal> {
        let (region, totals) = (&self.region, self.owner.totals());
        let [header, next] = self.live_headers(at)?;
        let size = header.size();
        let after = (!next.is_used()).then_some(Hole { at: at + size, size: next.hole_size() });
        let room = size + after.map_or(0, |hole| hole.size);
        let Some(spare) = room.checked_sub(wanted) else { return Ok((size - HEADER_BYTES, false)) };
        let new_size = if spare < MIN_BLOCK { room } else { wanted };
        if new_size == size {
            return Ok((size - HEADER_BYTES, true));
        }
        let rest = (new_size < room).then_some(Hole { at: at + new_size, size: spare });
        let mut edit = Edit::<O::Fit, _>::begin(region)?;
        if let Some(after) = after {
            edit.remove(after)?;
        }
        self.keep_cursor_out_of(Hole { at, size: room })?;
        totals.subtract_used(size);
        totals.add_used(new_size, region.journal)?;
        if after.is_some() != rest.is_some() {
            region.toggle_after_hole(at + room, region.header(at + room)?);
            if rest.is_some() { totals.holes.add(1) } else { totals.holes.subtract(1) }
        }
        region.set_header(at, Header::used(new_size, header.is_after_hole()));
        if let Some(rest) = rest {
            region.set_hole(rest);
            self.settle(edit.finish_with(rest));
        } else {
            edit.finish();
        }
        Ok((size - HEADER_BYTES, true))
    }
}

/// Makes everything from `at` to the end of the region one hole. The index is empty before.
#[inline(always)]
pub(super) fn lay_out_from<O: HeapOwner>(region: &Region<'_, O::Protection>, at: u32) -> Checked {
    let (hole, edit) =
        (Hole { at, size: region.end() - at }, Edit::<O::Fit, _>::begin_empty(region));
    region.set_hole(hole);
    region.set_header(region.end(), Header::used(0, true));
    edit.finish_with(hole)
}
