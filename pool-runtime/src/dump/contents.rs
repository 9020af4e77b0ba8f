//! What is found in a dump. Every address is the device's.

#![forbid(unsafe_code)]

use alloc::{string::String, vec::Vec};
use core::ops::Range;

use crate::FaultKind;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AreaKind {
    /// The declared blocks of the class at this position.
    Class(usize),
    Chunk(usize),
    /// The region that is tried after so many others.
    Region(usize),
}

/// A pool or a region.
#[derive(Debug)]
pub struct Area {
    pub kind: AreaKind,
    /// With the bookkeeping that lies in it.
    pub memory: Range<u32>,
    /// They touch each other, in the order of their addresses.
    pub spans: Vec<Span>,
    /// The program's live blocks, in the same order.
    pub blocks: Vec<Block>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Use {
    Used,
    Free,
    Chunk,
    /// Damage hides it, or a call was taking it or giving it back.
    Unknown,
}

/// A block or a hole, with its header and its margins.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub address: u32,
    pub bytes: u32,
    pub state: Use,
}

/// What the program got.
#[derive(Clone, Copy, Debug)]
pub struct Block {
    pub address: u32,
    /// Under `debug`, the bytes that were asked for. Otherwise all that the block has.
    pub size: u32,
    /// Whether it is an `EccBox`'s.
    pub is_sealed: bool,
    /// A key for its `Caller`, or 0.
    pub caller: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Caller {
    Line(String, u32),
    /// Return addresses, innermost first.
    Stack(Vec<u32>),
    /// With the words that the firmware has for that.
    Unknown(String),
}

/// A fault, with what `debug` knows of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Finding {
    pub kind: FaultKind,
    pub address: u32,
    pub size: Option<u32>,
    /// These two are keys as in a `Block`.
    pub taken_by: u32,
    pub freed_by: u32,
}

impl Finding {
    pub(crate) const fn new(kind: FaultKind, address: u32) -> Self {
        Self { kind, address, size: None, taken_by: 0, freed_by: 0 }
    }

    pub const fn is_correction(&self) -> bool {
        self.kind.is_correction()
    }
}

impl Area {
    /// The span that holds `address`.
    pub(crate) fn span_at(&mut self, address: u32) -> Option<&mut Span> {
        let after = self.spans.partition_point(|span| span.address <= address);
        self.spans[..after].last_mut().filter(|span| address - span.address < span.bytes)
    }
}
