//! What is known of a device: stretches of its memory, and its cores' registers.

use std::{collections::BTreeMap, ops::Range};

use anyhow::{Result, ensure};

/// All dumps together. With the copies of a set, that stays within 1 GB.
pub(super) const MAX_BYTES: usize = 256 << 20;

/// A core that has stopped.
#[derive(Clone, Debug, Default)]
pub struct Core {
    /// Every general register.
    pub registers: Vec<u32>,
    /// The next instruction.
    pub pc: u32,
    /// The stack pointer.
    pub sp: u32,
    /// The register for a return address.
    pub link: u32,
    /// On a Cortex-M, the number of the active exception, or 0.
    pub exception: u32,
}

impl Core {
    /// From `r0` to `r15`, and `xPSR`.
    pub(super) fn of_arm(registers: &[u32], status: u32) -> Option<Self> {
        let &[.., sp, link, pc] = registers.first_chunk::<16>()?;
        Some(Self { registers: registers[..16].into(), pc, sp, link, exception: status & 0x1FF })
    }

    /// From `x1` on.
    pub(super) fn of_riscv(registers: &[u32], pc: u32) -> Option<Self> {
        let &[link, sp] = registers.first_chunk()?;
        Some(Self { registers: registers.into(), pc, sp, link, exception: 0 })
    }
}

/// Stretches that touch are joined.
#[derive(Default)]
pub struct Memory {
    pieces: BTreeMap<u32, Vec<u8>>,
    added_bytes: usize,
    /// Empty if no dump has registers.
    pub cores: Vec<Core>,
}

impl Memory {
    /// Where it overlaps what is there, the older bytes stay.
    pub fn add(&mut self, address: u64, bytes: &[u8]) -> Result<()> {
        let end = address.saturating_add(bytes.len() as u64);
        ensure!(
            end <= u32::MAX.into(),
            "it has bytes past 4 GiB, so it is not from a 32-bit device"
        );
        self.added_bytes += bytes.len();
        ensure!(self.added_bytes <= MAX_BYTES, "the dumps pass the limit of 256 MiB");
        for gap in self.missing(address as u32..end as u32) {
            let new = &bytes[(gap.start - address as u32) as usize..][..gap.len()];
            let behind = self.pieces.remove(&gap.end).unwrap_or_default();
            let in_front = self.pieces.range(..gap.start).next_back();
            let in_front =
                in_front.filter(|(start, piece)| **start + piece.len() as u32 == gap.start);
            let piece = self.pieces.entry(in_front.map_or(gap.start, |it| *it.0)).or_default();
            piece.extend_from_slice(new);
            piece.extend(behind);
        }
        Ok(())
    }

    pub(super) fn bytes(&self, address: u32, len: usize) -> Option<&[u8]> {
        let (start, piece) = self.pieces.range(..=address).next_back()?;
        piece.get((address - start) as usize..)?.get(..len)
    }

    /// The parts of `range` that are known.
    pub(super) fn within(&self, range: Range<u32>) -> impl Iterator<Item = (u32, &[u8])> {
        let first = self.pieces.range(..=range.start).next_back().map_or(range.start, |it| *it.0);
        self.pieces.range(first..range.end.max(first)).filter_map(move |(&start, piece)| {
            let (from, to) = (start.max(range.start), (start + piece.len() as u32).min(range.end));
            (from < to).then(|| (from, &piece[(from - start) as usize..(to - start) as usize]))
        })
    }

    pub(super) fn missing(&self, range: Range<u32>) -> Vec<Range<u32>> {
        without(range.clone(), self.within(range).map(|(start, it)| start..start + it.len() as u32))
    }

    /// The aligned words of `range` that are known.
    pub(super) fn words(&self, range: Range<u32>) -> impl Iterator<Item = u32> {
        self.within(range).flat_map(|(start, bytes)| {
            words_of(
                bytes.get(start.wrapping_neg() as usize % size_of::<u32>()..).unwrap_or_default(),
            )
        })
    }

    pub(super) fn ranges(&self) -> impl Iterator<Item = Range<u32>> {
        self.pieces.iter().map(|(&start, piece)| start..start + piece.len() as u32)
    }
}

pub(super) fn words_of(bytes: &[u8]) -> impl Iterator<Item = u32> {
    bytes.as_chunks().0.iter().copied().map(u32::from_le_bytes)
}

/// What is left of `range` without `holes`, which may overlap.
pub(super) fn without(
    range: Range<u32>,
    holes: impl IntoIterator<Item = Range<u32>>,
) -> Vec<Range<u32>> {
    let mut holes = Vec::from_iter(holes.into_iter().filter(|hole| !hole.is_empty()));
    holes.sort_by_key(|hole| hole.start);
    let (mut left, mut from) = (Vec::new(), range.start);
    for hole in holes {
        left.push(from..hole.start.min(range.end));
        from = from.max(hole.end);
    }
    left.push(from..range.end);
    left.retain(|part| !part.is_empty());
    left
}

/// `0x20000000..0x20004000`.
pub(super) fn shown(range: &Range<u32>) -> String {
    format!("{:#x}..{:#x}", range.start, range.end)
}
