//! What one line of a log says, whichever program wrote it.

use crate::{
    set::{Account, Class, Options, PointerWidth},
    words::{bytes, counted, printable},
};

/// The kind of request that a line names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Asker {
    Plain,
    /// In version 1, a waiter too.
    Sealed,
    /// With the class's number.
    Named(u8),
    Waiter,
    Buffer,
    BufferWaiter,
}

/// A request as a line gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Asked {
    pub(super) size: u64,
    pub(super) align_log2: u8,
    pub(super) source: Asker,
    /// Counted from 1, and 0 for `Other`.
    pub(super) account: u8,
    /// An index into `Load::callers`, or `NO_CALLER`. An `Option` would add a sixth to a run's RAM.
    pub(super) caller: u32,
}

pub(super) const NO_CALLER: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Call {
    Alloc { address: u64, asked: Asked },
    Resize { old_address: u64, address: u64, asked: Asked },
    Free { address: u64 },
    Seal { address: u64, is_done: bool },
    Refusal(Asked),
    OverLimit(Asked),
    Reset,
    Region { bytes: u64 },
    Unrecorded { is_guess: bool },
}

impl Call {
    pub(super) fn asked_mut(&mut self) -> Option<&mut Asked> {
        match self {
            Self::Alloc { asked, .. }
            | Self::Resize { asked, .. }
            | Self::Refusal(asked)
            | Self::OverLimit(asked) => Some(asked),
            _ => None,
        }
    }
}

/// A run's first line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct SetLine {
    /// Version 1 has none.
    pub(super) module: String,
    pub(super) pointer_width: PointerWidth,
    pub(super) classes: u32,
    pub(super) heap_bytes: Option<u32>,
    pub(super) options: Options,
    pub(super) unknown_options: Vec<&'static str>,
}

impl SetLine {
    /// Enough to tell it from another set.
    pub(super) fn description(&self) -> String {
        let heap = self
            .heap_bytes
            .map_or("no heap".into(), |it| format!("a heap of {}", bytes(it.into())));
        let shape = format!("{} and {heap}", counted(self.classes.into(), "class"));
        if self.module.is_empty() {
            shape
        } else {
            format!("{}, with {shape}", printable(&self.module))
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Entry {
    Set(SetLine),
    Class(Class),
    Account(Account),
    Call(Call),
}
