//! The pattern in freed bytes, and the shadow that says where the heap holds it.
//!
//! A freed heap block keeps its granules' states when it joins a hole. Its first granule has the
//! heap's header and links, and its last word may be a footer, so those are not checked.

use core::{cell::Cell, ops::Range, ptr::NonNull};

use super::{
    header::{DebugHeader, Idle},
    margins::DEBUG_MARGINS,
    shadow::{GRANULE_BYTES, GranuleState, Shadow},
    state::{DebugState, report},
};
use crate::{
    Fault, FaultKind,
    ecc::an_code::STRONG,
    heap::Extent,
    layers::options::LayerOptions,
    owner::{Locked, lock},
    platform::fill::{fill, is_filled},
    report::caller::Site,
    set::Set,
};

/// As a pointer it is odd, and leads to no RAM on a Cortex-M or a PC.
pub(super) const PATTERN: u8 = 0xDD;
/// In a freed block's lead word, which shows that the block started one word later.
pub(super) const LEAD_PATTERN: u8 = 0xCB;

/// How much is checked under one lock.
pub(super) const GRANULES_A_STEP: usize = 4;
pub(super) const BYTES_A_STEP: usize = 256;
/// How many granules a cut looks back for the caller of the block that it cuts.
const MAX_LOOK_BACK: usize = 128;

const WORD: usize = size_of::<u32>();

/// Whether these bytes of a class's free block are as they should be.
///
/// # Safety
///
/// The block has these bytes, and was freed. No one has used it since.
pub(super) unsafe fn is_untouched(header: DebugHeader, bytes: Range<usize>) -> bool {
    // SAFETY: the bytes are no one's, and the header says whether they were filled.
    header.is(Idle::Unwatched)
        || unsafe { is_filled(header.block(false).add(bytes.start), bytes.len(), PATTERN) }
}

/// The block is then no longer watched, so that it is reported once.
pub(super) fn stride_fault(header: DebugHeader, state: &DebugState) -> Fault {
    header.set(Idle::Unwatched);
    let address = header.block(false).addr().get();
    Fault::from_site(FaultKind::WriteAfterFree, address, header.site(state))
}

/// The debug header in a granule.
pub(super) fn header_in(shadow: Shadow<'_>, granule: usize) -> Option<DebugHeader> {
    // SAFETY: it fills the granule behind the heap's own header.
    shadow.bytes_from(granule).map(|bytes| unsafe { DebugHeader::at(bytes.cast().add(WORD)) })
}

/// The granule in front may have lost its state already, to a block that is being handed out.
fn has_lead_word(shadow: Shadow<'_>, granule: usize) -> bool {
    shadow.get(granule) == GranuleState::Freed
        && shadow.get(granule.wrapping_sub(1)) != GranuleState::Freed
        // SAFETY: the granule is freed, so it was filled.
        && shadow.bytes_from(granule).is_some_and(|it| unsafe { is_filled(it.cast(), WORD, LEAD_PATTERN) })
}

fn site_in(shadow: Shadow<'_>, first: usize, state: &DebugState) -> Site {
    let header = header_in(shadow, first).filter(|_| shadow.get(first) == GranuleState::FreedFirst);
    header.map_or(Site::UNKNOWN, |header| header.site(state))
}

/// A write to a freed granule. Its block is then no longer watched, so that it is reported once.
pub(super) fn check_granule(
    shadow: Shadow<'_>,
    granule: usize,
    state: &DebugState,
) -> Option<Fault> {
    let start =
        shadow.bytes_from(granule).filter(|_| shadow.get(granule) == GranuleState::Freed)?.cast();
    let end = GRANULE_BYTES - if shadow.get(granule + 1) == GranuleState::Freed { 0 } else { WORD };
    let skip = if has_lead_word(shadow, granule) { WORD } else { 0 };
    // SAFETY: the state says that these bytes were filled, and are no one's.
    if unsafe { is_filled(start.add(skip), end - skip, PATTERN) } {
        return None;
    }
    let first = shadow.first_of_run(granule, usize::MAX);
    let block = header_in(shadow, first)?.block(has_lead_word(shadow, first + 1));
    let site = site_in(shadow, first, state);
    ((first + 1).min(granule)..)
        .take_while(|&granule| shadow.get(granule) == GranuleState::Freed)
        .for_each(|granule| shadow.set(granule, GranuleState::Unwatched));
    Some(Fault::from_site(FaultKind::WriteAfterFree, block.addr().get(), site))
}

fn check_and_report<D: LayerOptions>(
    locked: Locked<'_, Set<D>>,
    shadow: Shadow<'_>,
    granule: usize,
) {
    if let Some(fault) = locked.debug().and_then(|state| check_granule(shadow, granule, state)) {
        report(locked, fault);
    }
}

/// Keeps the shadow in step with the heap while it cuts a block from a hole.
pub(super) struct CutWatcher {
    /// The callers that a footer in front of a cut would overwrite, by the granule of the cut.
    endangered: Cell<[(usize, Site); 4]>,
}

impl CutWatcher {
    pub(super) const fn new() -> Self {
        Self { endangered: Cell::new([(0, Site::UNKNOWN); 4]) }
    }

    /// The heap may be about to put a header in front of `payload`, and a footer in front of that.
    pub(super) fn before<D: LayerOptions>(
        &self,
        locked: Locked<'_, Set<D>>,
        shadow: Shadow<'_>,
        payload: usize,
    ) {
        let granule = shadow.granule_of(payload);
        let Some(state) = locked.debug().filter(|_| shadow.get(granule) == GranuleState::Freed)
        else {
            return;
        };
        let in_front = granule.wrapping_sub(1);
        if shadow.get(in_front) == GranuleState::FreedFirst {
            let [a, b, c, _] = self.endangered.get();
            self.endangered.set([(granule, site_in(shadow, in_front, state)), a, b, c]);
        } else {
            check_and_report(locked, shadow, in_front);
        }
        check_and_report(locked, shadow, granule);
    }

    /// The heap has put a header in front of `payload`. What is left of a freed block starts there now.
    pub(super) fn after<D: LayerOptions>(
        &self,
        locked: Locked<'_, Set<D>>,
        shadow: Shadow<'_>,
        payload: usize,
    ) {
        let granule = shadow.granule_of(payload);
        let Some(state) = locked.debug().filter(|_| shadow.get(granule) == GranuleState::Freed)
        else {
            return;
        };
        // In a hole of one granule, the caller's word is the footer.
        if let Some(header) =
            header_in(shadow, granule).filter(|_| shadow.get(granule + 1) == GranuleState::Freed)
        {
            header.set_site(
                match self.endangered.get().into_iter().find(|&(at, _)| at == granule) {
                    Some((_, site)) => site,
                    None => site_in(shadow, shadow.first_of_run(granule, MAX_LOOK_BACK), state),
                },
            );
        }
        shadow.set(granule, GranuleState::FreedFirst);
    }
}

/// Shows `visit` each granule that `bytes` touches, so many under each lock.
///
/// # Safety
///
/// The region is the set's, and its shadow was cleared.
unsafe fn in_steps<D: LayerOptions>(
    extent: Extent,
    bytes: Range<usize>,
    step: usize,
    visit: impl Fn(Locked<'_, Set<D>>, Shadow<'_>, usize),
) {
    let first = extent.blocks().addr().get();
    let (start, end) =
        ((bytes.start - first) / GRANULE_BYTES, (bytes.end - first).div_ceil(GRANULE_BYTES));
    for from in (start..end).step_by(step) {
        lock(Set::<D>::new(), |locked| {
            // SAFETY: the region is the set's, and its shadow was cleared.
            let shadow = unsafe { Shadow::of(extent, locked) };
            (from..end.min(from + step)).for_each(|granule| visit(locked, shadow, granule));
        });
    }
}

/// Checks the freed bytes in a payload that the heap has just given, and stops watching it.
///
/// # Safety
///
/// The payload is the caller's, and is in that region of the set.
pub(super) unsafe fn adopt<D: LayerOptions>(payload: NonNull<[u8]>, extent: Extent) {
    let bytes = payload.addr().get()..payload.addr().get() + payload.len();
    // SAFETY: the heap is not used before its shadow is cleared.
    unsafe {
        in_steps::<D>(extent, bytes.clone(), GRANULES_A_STEP, check_and_report);
        in_steps::<D>(extent, bytes, 4 * GRANULES_A_STEP, |_, shadow, granule| {
            shadow.set(granule, GranuleState::Unwatched);
        });
    }
}

/// Starts watching a heap block's bytes from a header up to `end`.
///
/// # Safety
///
/// They are in that region of the set, and are about to be freed. Behind the header they were filled.
pub(super) unsafe fn watch<D: LayerOptions>(header: DebugHeader, end: usize, extent: Extent) {
    let start = header.start().addr().get();
    // SAFETY: the heap is not used before its shadow is cleared.
    unsafe {
        in_steps::<D>(extent, start..end, 4 * GRANULES_A_STEP, |_, shadow, granule| {
            let is_first = granule == shadow.granule_of(start);
            shadow.set(
                granule,
                if is_first { GranuleState::FreedFirst } else { GranuleState::Freed },
            );
        });
    }
}

/// The declared arena's shadow is not cleared at start-up, as it lies in the storage. Returns the next
/// piece to clear.
fn uncleared<D: LayerOptions>(locked: Locked<'_, Set<D>>) -> Option<NonNull<[u8]>> {
    let pieces = locked.debug().filter(|_| D::OUTLINE.arena_bytes > 0)?.cleared_pieces.bits();
    let total = DEBUG_MARGINS.trailer_bytes(D::OUTLINE.arena_bytes);
    // After damage past repair, clearing again would lose the live blocks.
    let done = STRONG.decode_or_correct(pieces, total.div_ceil(BYTES_A_STEP) as u32)? as usize
        * BYTES_A_STEP;
    let left = total.checked_sub(done).filter(|&left| left > 0)?;
    // SAFETY: the plan put the shadow behind the arena.
    let start = unsafe { D::STORAGE.cast::<u8>().add(D::OUTLINE.storage_bytes - left) };
    Some(NonNull::slice_from_raw_parts(start, left.min(BYTES_A_STEP)))
}

/// Comes before each use of the heap.
pub(super) fn clear_shadow<D: LayerOptions>() {
    let clear_piece = |locked: Locked<'_, Set<D>>| {
        let piece = uncleared(locked)?;
        // SAFETY: it is part of the shadow, and the lock is held.
        unsafe { fill(piece.cast(), piece.len(), 0) };
        locked.debug().map(|state| state.cleared_pieces.step(1))
    };
    while lock(Set::<D>::new(), clear_piece).is_some() {}
}

fn is_ready<D: LayerOptions>(locked: Locked<'_, Set<D>>) -> bool {
    D::DEBUGS && uncleared(locked).is_none()
}

/// The shadow of the region that is tried after so many others, unless the heap was never used.
pub(super) fn shadow_of<D: LayerOptions>(
    locked: Locked<'_, Set<D>>,
    number: usize,
) -> Option<Shadow<'_>> {
    let extent = locked.heap().extent(number).filter(|_| is_ready(locked))?;
    // SAFETY: the region is the set's, and an added one was cleared as it came.
    Some(unsafe { Shadow::of(extent, locked) })
}

/// As `shadow_of`, for the region that holds `address`.
pub(super) fn shadow_at<D: LayerOptions>(
    locked: Locked<'_, Set<D>>,
    address: usize,
) -> Option<Shadow<'_>> {
    let extent = locked.heap().extent_of(address).filter(|_| is_ready(locked))?;
    // SAFETY: the region is the set's, and an added one was cleared as it came.
    Some(unsafe { Shadow::of(extent, locked) })
}

/// # Safety
///
/// The set was just reset, and no other call on it is running.
pub(super) unsafe fn forget_heap<D: LayerOptions>() {
    for extent in Set::<D>::extents() {
        // SAFETY: under `debug` every region has a shadow, and nothing else is using it.
        unsafe { fill(Shadow::memory(extent).cast(), Shadow::memory(extent).len(), 0) };
    }
}
