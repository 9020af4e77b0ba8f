//! Checking and scrubbing a heap, and rebuilding it after damage past repair.
//!
//! Headers are the truth: the index, the footers and the totals are made again from them. From a
//! header that is gone, up to the next hole that something else vouches for, nothing can be
//! trusted. That stretch is fenced off as one used block. A region has one fence, which further
//! damage widens.

#![forbid(unsafe_code)]

use core::ops::Range;

use super::{
    HeapOwner, blocks, control_words,
    header::{HEADER_BYTES, Header},
    index::{self, Named},
    region::{Guard, Hole, Region},
    regions::Regions,
    span::{MIN_BLOCK, Span},
    totals::Census,
};
use crate::code::{
    Checked, Coding, Damaged, Journal, Protection, address_of,
    scrub::{Scrubber, Step},
};

#[cold]
#[inline(never)]
pub(super) fn is_fenced<P: Protection>(
    span: Span<P>,
    at: u32,
    journal: &Journal<P>,
) -> Checked<bool> {
    Ok(fence(&span.locked(journal))?.contains(&at))
}

fn fence<P: Protection>(region: &Region<'_, P>) -> Checked<Range<u32>> {
    Ok(region.guard(Guard::FenceStart)?..region.guard(Guard::FenceEnd)?)
}

/// The header at `at`, if the word there is a header with one flipped bit. It may instead be a
/// user's data, which must not be "repaired", so only a walk from the first block can tell.
#[cold]
#[inline(never)]
pub(super) fn find_header<P: Protection>(
    span: Span<P>,
    at: u32,
    journal: &Journal<P>,
) -> Checked<Option<Header<P>>> {
    let region = span.locked(journal);
    if !region.is_nearly_header(at) {
        return Ok(None);
    }
    starts_block(span, at, journal)?.then(|| region.header(at)).transpose()
}

/// As `find_header`, for the header after the block that seems to start at `at`.
#[cold]
#[inline(never)]
pub(super) fn find_next_header<P: Protection>(
    span: Span<P>,
    at: u32,
    journal: &Journal<P>,
) -> Checked<Option<Header<P>>> {
    if !starts_block(span, at, journal)? {
        return Ok(None);
    }
    let region = span.locked(journal);
    let next_at = at + sound_header(&region, at)?.size();
    let next = region.header(next_at)?;
    if next.value() == 0 { Err(region.damaged(next_at)) } else { Ok(Some(next)) }
}

/// Settles by a walk from the first block whether one starts at `at`.
#[cold]
#[inline(never)]
fn starts_block<P: Protection>(span: Span<P>, at: u32, journal: &Journal<P>) -> Checked<bool> {
    let (region, mut block) = (span.locked(journal), Region::<P>::FIRST);
    while block < at {
        block += sound_header(&region, block)?.size();
    }
    Ok(block == at)
}

/// The header of a block before the sentinel, checked even without ECC.
fn sound_header<P: Protection>(region: &Region<'_, P>, at: u32) -> Checked<Header<P>> {
    let header = region.header(at)?;
    let size = header.size();
    let sound = size % Region::<P>::GRANULE == 0 && (MIN_BLOCK..=region.end() - at).contains(&size);
    if sound { Ok(header) } else { Err(region.damaged(at)) }
}

/// With ECC, rebuilds every region. The damage is already reported, so what this meets again is not.
#[inline(always)]
pub(super) fn recover<O: HeapOwner>(owner: O) {
    if O::Protection::ECC {
        rebuild_all(owner);
    }
}

#[cold]
#[inline(never)]
fn rebuild_all<O: HeapOwner>(owner: O) {
    let journal = &Journal::new();
    if owner.totals().nothing_is_live(journal) {
        return empty_all(owner, journal);
    }
    let (mut regions, mut census) = (Regions::of(&owner), Census::default());
    while let Some(span) = regions.next_sound(journal) {
        let region = span.locked(journal);
        let fence = widen_fence::<O>(&region);
        // Only damage that strikes during the rebuild can fail it, and the next call finds that.
        let _ = rebuild::<O>(&region, fence, &mut census);
    }
    owner.totals().restore(census, journal);
}

/// Makes each region one hole.
pub(super) fn empty_all<O: HeapOwner>(owner: O, journal: &Journal<O::Protection>) {
    let (mut regions, mut census) = (Regions::of(&owner), Census::default());
    while let Some(span) = regions.next_sound(journal) {
        let region = span.locked(journal);
        clear_control::<O>(&region);
        let _ = blocks::lay_out_from::<O>(&region, Region::<O::Protection>::FIRST);
        census.holes += 1;
    }
    owner.totals().restore(census, journal);
}

fn control_len<O: HeapOwner>(region: &Region<'_, O::Protection>) -> u32 {
    control_words(O::Fit::KIND, O::Protection::ECC, region.span.len())
}

fn clear_control<O: HeapOwner>(region: &Region<'_, O::Protection>) {
    (0..control_len::<O>(region)).for_each(|position| region.control_word(position).set(0));
}

/// The stretch to fence off so that every header outside it is sound.
fn widen_fence<O: HeapOwner>(region: &Region<'_, O::Protection>) -> Range<u32> {
    let first = Region::<O::Protection>::FIRST;
    let mut fence = match (region.guard(Guard::FenceStart), region.guard(Guard::FenceEnd)) {
        // Neither end of a real fence is 0.
        (Ok(0), Err(Damaged)) | (Err(Damaged), Ok(0)) => 0..0,
        (start, end) => start.unwrap_or(first)..end.unwrap_or(region.end()),
    };
    let mut at = first;
    while at < region.end() {
        if fence.contains(&at) {
            at = fence.end;
            continue;
        }
        let next = sound_header(region, at).map(|header| at + header.size());
        match next {
            Ok(next) if fence.is_empty() || at >= fence.end || next <= fence.start => at = next,
            _ => {
                let resume = next_sound_hole::<O>(region, at);
                if resume == at {
                    break;
                }
                fence = if fence.is_empty() {
                    at..resume
                } else {
                    fence.start.min(at)..fence.end.max(resume)
                };
            }
        }
    }
    fence
}

/// The first hole after the bad header at `at` that the old index leads to. Failing that, the
/// last hole if its footer is sound, which may be the one at `at`; its header is written again.
fn next_sound_hole<O: HeapOwner>(region: &Region<'_, O::Protection>, at: u32) -> u32 {
    let mut lowest = region.end();
    let _ = index::walk::<O::Fit, _>(region, &mut |hole| {
        if hole.at > at {
            lowest = lowest.min(hole.at);
        }
    });
    if lowest == region.end()
        && region.header(lowest).is_ok_and(Header::is_after_hole)
        && let Ok(size) = region.footer_before(lowest)
        && (MIN_BLOCK..=lowest - at).contains(&size)
        && !fence(region).is_ok_and(|fence| fence.end > lowest - size)
    {
        lowest -= size;
        region.set_header(lowest, Header::hole(size));
    }
    lowest
}

fn rebuild<O: HeapOwner>(
    region: &Region<'_, O::Protection>,
    fence: Range<u32>,
    census: &mut Census,
) -> Checked {
    clear_control::<O>(region);
    if !fence.is_empty() {
        region.set_guard(Guard::FenceStart, fence.start);
        region.set_guard(Guard::FenceEnd, fence.end);
        region.set_header(fence.start, Header::used(fence.end - fence.start, false));
    }
    let (mut at, mut after_hole) = (Region::<O::Protection>::FIRST, false);
    while at < region.end() {
        let header = sound_header(region, at)?;
        let size = header.size();
        // Two holes never touch, so the second is doubtful.
        if header.is_used() || after_hole {
            region.set_header(at, Header::used(size, after_hole));
            census.used_bytes += size;
            census.used_blocks += 1;
            after_hole = false;
        } else {
            region.set_hole(Hole { at, size });
            index::file::<O::Fit, _>(region, Hole { at, size })?;
            census.holes += 1;
            after_hole = true;
        }
        at += size;
    }
    region.set_header(at, Header::used(0, after_hole));
    Ok(())
}

/// Walks all of the bookkeeping. With ECC, it repairs or rebuilds what it finds.
pub(crate) fn check<O: HeapOwner>(owner: O, journal: &Journal<O::Protection>) -> Checked {
    let verdict = check_all(owner, journal);
    if verdict.is_err() {
        recover(owner);
    }
    verdict
}

fn check_all<O: HeapOwner>(owner: O, journal: &Journal<O::Protection>) -> Checked {
    let totals = owner.totals();
    super::try_open_arena(owner, journal)?;
    let (mut regions, mut census) = (Regions::of(&owner), Census::default());
    while let Some(span) = regions.try_next(journal)? {
        check_region::<O>(&span.locked(journal), &mut census)?;
    }
    totals.failed.read_or_restart(journal);
    if totals.read(journal)?.0 == census {
        Ok(())
    } else {
        Err(journal.damaged(address_of(totals)))
    }
}

fn check_region<O: HeapOwner>(region: &Region<'_, O::Protection>, census: &mut Census) -> Checked {
    // The count and the sum of the holes' offsets, which the index must match.
    let mut unindexed = (0u32, 0u32);
    let (mut at, mut after_hole) = (Region::<O::Protection>::FIRST, false);
    while at < region.end() {
        let header = sound_header(region, at)?;
        if header.is_after_hole() != after_hole {
            return Err(region.damaged(at));
        } else if header.is_used() {
            census.used_bytes = census.used_bytes.wrapping_add(header.size());
            census.used_blocks += 1;
        } else {
            region.verified_hole(at)?;
            census.holes += 1;
            unindexed = (unindexed.0 + 1, unindexed.1.wrapping_add(at));
        }
        (at, after_hole) = (at + header.size(), !header.is_used());
    }
    if region.header(at)?.value() != Header::<O::Protection>::used(0, after_hole).value() {
        return Err(region.damaged(at));
    }
    if O::Protection::ECC {
        region.guard(Guard::Cursor).and_then(|_| fence(region))?;
    }
    index::walk::<O::Fit, _>(region, &mut |hole| {
        unindexed = (unindexed.0.wrapping_sub(1), unindexed.1.wrapping_sub(hole.at));
    })?;
    if unindexed == (0, 0) { Ok(()) } else { Err(region.damaged_word(region.index_word(0))) }
}

/// The heap's parts of a pass: the totals, then each region's control words and its blocks.
pub(crate) fn scrub<O: HeapOwner>(owner: O, scrubber: &mut Scrubber<'_, O>) {
    let or_recover = |step: Checked<Step>| {
        step.unwrap_or_else(|Damaged| {
            recover(owner);
            Step::last(0)
        })
    };
    scrubber.part(&|_, journal| {
        owner.totals().failed.read_or_restart(journal);
        let read =
            super::try_open_arena(owner, journal).and_then(|()| owner.totals().read(journal));
        or_recover(read.map(|_| Step::last(size_of_val(owner.totals()))))
    });
    let mut regions = Regions::of(&owner);
    while let Some(span) = scrubber.watch(|journal| regions.next(journal)) {
        scrubber.part(&|position, journal| {
            or_recover(scrub_control::<O>(&span.locked(journal), position))
        });
        scrubber.part(&|_, journal| or_recover(scrub_block::<O>(&span.locked(journal))));
    }
}

fn scrub_control<O: HeapOwner>(region: &Region<'_, O::Protection>, position: u32) -> Checked<Step> {
    const WORDS_PER_STEP: u32 = 8;
    let len = control_len::<O>(region);
    let words = position..(position + WORDS_PER_STEP).min(len);
    let largest_value = (region.end() / Region::<O::Protection>::GRANULE).max(u32::from(u16::MAX));
    for word in words.clone() {
        region.read_control(region.control_word(word), largest_value)?;
    }
    Ok(Step { bytes: words.len() * size_of::<u32>(), next: (words.end < len).then_some(words.end) })
}

fn scrub_block<O: HeapOwner>(region: &Region<'_, O::Protection>) -> Checked<Step> {
    let at = region.guard(Guard::Cursor)?.max(Region::<O::Protection>::FIRST);
    if at == region.end() {
        region.set_guard(Guard::Cursor, 0);
        return region.header(at).map(|_| Step::last(HEADER_BYTES as usize));
    }
    let header = sound_header(region, at)?;
    let size = header.size();
    region.set_guard(Guard::Cursor, at + size);
    if !header.is_used() {
        region.footer_before(at + size)?;
        index::scrub::<O::Fit, _>(region, Hole { at, size })?;
    }
    Ok(Step {
        bytes: if header.is_used() { HEADER_BYTES } else { MIN_BLOCK } as usize,
        next: Some(0),
    })
}
