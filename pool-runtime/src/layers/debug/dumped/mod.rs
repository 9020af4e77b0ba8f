//! What `debug` keeps, from a dump.

mod blocks;
mod callers;

use core::slice;

use super::{
    origin::Origin,
    stack_table::{StackTable, TableCell, table_shape},
    state::{DebugState, cleared_pieces, kept_findings},
};
use crate::{
    FaultKind, Protection,
    dump::{Finding, POINTER_BYTES, Reader, Unreadable},
    ecc::an_code::STRONG,
    layout::plan::Outline,
};

const KEPT: usize = kept_findings(POINTER_BYTES);
type State = DebugState<u32, KEPT>;

/// What the device's build has decided.
#[derive(Clone, Copy)]
pub(crate) struct DebugBuild {
    /// The words of other layers' states in front of this one's.
    pub(crate) state_at: usize,
    pub(crate) fills: bool,
    pub(crate) has_stacks: bool,
}

pub(crate) struct DumpedDebug<'r, P: Protection> {
    reader: &'r Reader<'r, P>,
    build: DebugBuild,
    state: &'r State,
    /// `None` until the set has cleared it, and the arena's map with it.
    table: Option<StackTable<'r>>,
    /// The address of the device's `POOL_ANCHOR`.
    anchor: u32,
}

impl<'r, P: Protection> DumpedDebug<'r, P> {
    /// `control` and `storage` are the addresses of the set's statics.
    pub(crate) fn read(
        reader: &'r Reader<'r, P>,
        build: DebugBuild,
        outline: &Outline,
        [control, storage, anchor]: [u32; 3],
    ) -> Result<Self, Unreadable> {
        let at =
            control.wrapping_add((outline.control.bytes + build.state_at * POINTER_BYTES) as u32);
        let annex_bytes = outline.storage_bytes - outline.annex_offset;
        let annex = reader.copy(storage.wrapping_add(outline.annex_offset as u32), annex_bytes)?;
        let (buckets, cells) = table_shape(annex_bytes);
        // SAFETY: all three are made of cells of integers, and the annex has the cells and then the buckets.
        let (state, cells, buckets) = unsafe {
            let first = annex.cast::<TableCell>();
            (
                reader.copy(at, size_of::<State>())?.cast::<State>().as_ref(),
                slice::from_raw_parts(first.as_ptr(), cells),
                slice::from_raw_parts(first.add(cells).cast().as_ptr(), buckets),
            )
        };
        let all = cleared_pieces(outline);
        let cleared = STRONG.decode_or_correct(state.cleared_pieces.bits(), all);
        reader.add_oddities(cleared.is_none().into());
        let table = StackTable { state: &state.table, buckets, cells };
        Ok(Self {
            reader,
            build,
            state,
            table: cleared.is_none_or(|it| it == all).then_some(table),
            anchor,
        })
    }

    pub(crate) fn bugs_found(&self) -> usize {
        self.state.bugs_found()
    }

    /// Whether a call held the set's lock.
    pub(crate) fn is_locked(&self) -> bool {
        self.state.is_locked.load(core::sync::atomic::Ordering::Relaxed) == super::lock::LOCKED
    }

    /// As `Locked::add_origins`.
    pub(crate) fn add_origins(&self, faults: &mut [Finding]) {
        let mut findings = (0..KEPT).map(|age| self.state.finding(age).0);
        for fault in faults.iter_mut().rev().filter(|fault| FaultKind::has_origins(fault.kind)) {
            if let Some(finding) = findings.find(|it| it.address.get() == fault.address) {
                let (origins, size) = (finding.origins(), finding.size.get().checked_sub(1));
                (fault.size, fault.taken_by, fault.freed_by) =
                    (size, Origin::number(origins.taken), Origin::number(origins.freed));
            }
        }
    }
}
