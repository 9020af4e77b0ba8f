//! Hides the debug information of code that the linker has dropped.
//!
//! That stays in the ELF, at address 0. Where flash starts there, it would claim the addresses of real code.

use std::{ops::Range, rc::Rc};

use addr2line::gimli::{
    DW_AT_ranges, Dwarf, EndianSlice, Relocate, RelocateReader, Result, RunTimeEndian, SectionId,
};

pub(super) type Bytes = EndianSlice<'static, RunTimeEndian>;
pub(super) type Reader = RelocateReader<Bytes, Tombstones>;

/// What readers of DWARF skip.
const TOMBSTONE: u64 = u64::MAX;

/// Turns each address 0 of a section into a tombstone, except at these offsets, which are in order.
#[derive(Clone, Debug)]
pub(super) struct Tombstones(Rc<[Range<usize>]>);

impl Relocate for Tombstones {
    fn relocate_address(&self, offset: usize, address: u64) -> Result<u64> {
        let next = self.0.get(self.0.partition_point(|kept| kept.end <= offset));
        let is_kept = next.is_some_and(|kept| kept.contains(&offset));
        Ok(if address == 0 && !is_kept { TOMBSTONE } else { address })
    }

    fn relocate_offset(&self, _: usize, value: usize) -> Result<usize> {
        Ok(value)
    }
}

/// The first entries of the units that have a list of ranges. A 0 in those is only the list's base.
fn entries_with_a_base(dwarf: &Dwarf<Bytes>) -> Result<Rc<[Range<usize>]>> {
    let (mut units, mut found) = (dwarf.units(), Vec::new());
    while let Some(unit) = units.next()? {
        let abbreviations = dwarf.abbreviations(&unit)?;
        let mut entries = unit.entries(&abbreviations);
        if entries.next_dfs()?.is_some_and(|first| first.has_attr(DW_AT_ranges)) {
            found.push(unit.offset().0..unit.offset().0 + entries.next_offset().0);
        }
    }
    Ok(found.into())
}

pub(super) fn load_without_discarded(
    section: impl Fn(SectionId) -> anyhow::Result<Bytes>,
) -> anyhow::Result<Dwarf<Reader>> {
    let bases = entries_with_a_base(&Dwarf::load(&section)?)?;
    Dwarf::load(|id| {
        let kept = match id {
            SectionId::DebugInfo => bases.clone(),
            // A 0 ends a list there, so linkers mark what they drop in another way.
            SectionId::DebugRanges => std::iter::once(0..usize::MAX).collect(),
            _ => Rc::default(),
        };
        Ok(RelocateReader::new(section(id)?, Tombstones(kept)))
    })
}
