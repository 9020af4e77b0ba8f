//! What a set with `debug` keeps in its control, and the part of its storage that must be cleared first.

use core::{
    cell::Cell,
    ptr::NonNull,
    slice,
    sync::atomic::{AtomicU8, AtomicU16},
};

use super::stack_table::{StackTable, TableCell, TableState, table_shape};
use crate::{
    Ecc,
    ecc::{Word, an_code::STRONG},
    layers::options::{LayerOptions, find_state},
    layout::plan::Outline,
    owner::{Locked, lock},
    platform::fill::fill,
    set::Set,
};

/// How many bytes are cleared or checked under one lock.
pub(super) const BYTES_A_STEP: usize = 256;

pub(super) const fn kept_findings(pointer_bytes: usize) -> usize {
    if pointer_bytes > 4 { 32 } else { 4 }
}

pub(super) const KEPT_FINDINGS: usize = kept_findings(size_of::<usize>());

/// What the log has no room for about a bug. The origins are coded.
#[repr(C)]
pub(super) struct Finding<W = usize> {
    pub(super) address: Cell<W>,
    pub(super) origin: Cell<u32>,
    pub(super) freed_by: Cell<u32>,
    /// The bytes that were asked for, plus 1, or 0 if they are not known.
    pub(super) size: Cell<W>,
}

/// The freed blocks that the heap has not got back yet.
#[repr(C)]
pub(super) struct Quarantine<W = usize> {
    /// With their headers, as the heap counts them.
    pub(super) bytes: Cell<W>,
    /// The most bytes that the heap has had in use besides these.
    pub(super) peak_bytes: Cell<W>,
    /// The bytes of the heap's added regions.
    pub(super) added_bytes: Cell<W>,
    pub(super) blocks: Cell<u32>,
    /// These two are links.
    pub(super) oldest: Cell<u32>,
    pub(super) newest: Cell<u32>,
    /// How much of the oldest block's pattern has been checked.
    pub(super) checked_bytes: Cell<u32>,
    /// How many requests are emptying it.
    pub(super) hungry_requests: Cell<u16>,
    /// Not 0 once a request has emptied it in vain.
    pub(super) fell_short: Cell<u16>,
}

/// It starts as zeros. The parameters are for a dump, whose `usize` is not the PC's.
#[repr(C)]
pub(crate) struct DebugState<W = usize, const KEPT: usize = KEPT_FINDINGS> {
    pub(super) quarantine: Quarantine<W>,
    /// Each lies at its number, modulo their count.
    pub(super) findings: [Finding<W>; KEPT],
    pub(super) bugs: Word<Ecc>,
    pub(super) next_serial: Cell<u32>,
    /// The range of the lines' sites so far. A damaged word must lie in it to pass for one.
    pub(super) lowest_site: Word<Ecc>,
    pub(super) highest_site: Word<Ecc>,
    /// The log's stamp when its damage was last looked into.
    pub(super) seen_stamp: Cell<u32>,
    /// How much of the freed block at the scrubber's cursor has been checked.
    pub(super) scrubbed_bytes: Cell<u32>,
    pub(super) cleared_pieces: Word<Ecc>,
    pub(super) table: TableState,
    /// How many calls of `with_caller` are running. It is read without the lock.
    pub(super) lenders: AtomicU16,
    /// The next finding's number, and how many of the last ones are users of their stacks.
    pub(super) next_finding: Cell<u8>,
    pub(super) retaining_findings: Cell<u8>,
    /// These two are for a lock that fails, so they cannot rely on it.
    pub(super) is_locked: AtomicU8,
    pub(super) intrusion: AtomicU8,
}

/// The bytes that a `DebugState` takes where a pointer has so many.
#[doc(hidden)]
pub const fn debug_state_bytes(pointer_bytes: usize) -> usize {
    let quarantine = (3 * pointer_bytes + 5 * 4).next_multiple_of(pointer_bytes);
    let findings = kept_findings(pointer_bytes) * (2 * pointer_bytes + 8);
    (quarantine + findings + 7 * 4 + 16).next_multiple_of(pointer_bytes)
}

const _: () = assert!(size_of::<DebugState>() == debug_state_bytes(size_of::<usize>()));

/// Where the state is. In a set without `debug` this must not run.
#[inline(always)]
pub(super) fn state_pointer<D: LayerOptions>() -> NonNull<DebugState> {
    const { find_state::<D, DebugState>(D::DEBUG_AT) }.expect("the set has `debug`")
}

/// The arena's map and the table of stacks end the storage, which start-up does not clear.
struct Cleared<D>(D);

impl<D: LayerOptions> Cleared<D> {
    const START: usize = D::OUTLINE.arena_offset + D::OUTLINE.arena_bytes;
    const PIECES: u32 = cleared_pieces(&D::OUTLINE);
}

pub(super) const fn cleared_pieces(outline: &Outline) -> u32 {
    (outline.storage_bytes - outline.arena_offset - outline.arena_bytes).div_ceil(BYTES_A_STEP)
        as u32
}

pub(super) const fn table_cells<D: LayerOptions>() -> usize {
    table_shape(D::OUTLINE.storage_bytes - D::OUTLINE.annex_offset).1
}

impl<'l, D: LayerOptions> Locked<'l, Set<D>> {
    #[inline(always)]
    pub(super) fn debug(self) -> &'l DebugState {
        // SAFETY: the state is made of cells, and the lock that guards it is held.
        unsafe { state_pointer::<D>().as_ref() }
    }

    /// Repairs the count. After damage past repair, clearing again would lose the live blocks.
    #[cold]
    #[inline(never)]
    fn cleared_pieces(self) -> u32 {
        let (word, all) = (&self.debug().cleared_pieces, Cleared::<D>::PIECES);
        let pieces = STRONG.decode_or_correct(word.bits(), all).unwrap_or(all);
        word.set(pieces);
        pieces
    }

    #[inline(always)]
    pub(super) fn is_prepared(self) -> bool {
        self.debug().cleared_pieces.bits() == const { Word::<Ecc>::encode(Cleared::<D>::PIECES) }
            || self.cleared_pieces() == Cleared::<D>::PIECES
    }

    /// `None` until the set is prepared.
    #[inline(always)]
    pub(super) fn stack_table(self) -> Option<StackTable<'l>> {
        let (buckets, cells) =
            const { table_shape(D::OUTLINE.storage_bytes - D::OUTLINE.annex_offset) };
        // SAFETY: the annex has the cells and then the buckets. They were cleared, and the lock guards them.
        (cells > 0 && self.is_prepared()).then(|| unsafe {
            let first = D::STORAGE.cast::<u8>().add(D::OUTLINE.annex_offset).cast::<TableCell>();
            StackTable {
                state: &self.debug().table,
                buckets: slice::from_raw_parts(first.add(cells).cast().as_ptr(), buckets),
                cells: slice::from_raw_parts(first.as_ptr(), cells),
            }
        })
    }
}

/// Clears the arena's map and the table, a piece under each lock.
#[cold]
#[inline(never)]
pub(super) fn prepare<D: LayerOptions>() {
    let clear_piece = |locked: Locked<'_, Set<D>>| {
        let start = Cleared::<D>::START + locked.cleared_pieces() as usize * BYTES_A_STEP;
        let left = D::OUTLINE.storage_bytes.checked_sub(start).filter(|&left| left > 0)?;
        // SAFETY: the piece is in the storage, and nothing uses it before all are cleared.
        unsafe { fill(D::STORAGE.cast::<u8>().add(start), left.min(BYTES_A_STEP), 0) };
        locked.debug().cleared_pieces.step(1);
        Some(())
    };
    while lock(Set::<D>::new(), clear_piece).is_some() {}
}
