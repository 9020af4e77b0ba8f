//! What one line of a log says, whichever program wrote it.

use crate::set::{Class, Options, PointerWidth};

/// A request as a line gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Asked {
    pub(super) size: u64,
    pub(super) align_log2: u8,
    /// 0 for anywhere, 1 for a class, or 2 plus the number of the class that was named.
    pub(super) source: u8,
    /// An index into `Load::callers`, or `NO_CALLER`. An `Option` would add a sixth to a run's RAM.
    pub(super) caller: u32,
}

pub(super) const NO_CALLER: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Call {
    Alloc { address: u64, asked: Asked },
    Resize { old_address: u64, address: u64, asked: Asked },
    Free { address: u64 },
    Refusal(Asked),
    Reset,
    Region { bytes: u64 },
    Unrecorded { is_guess: bool },
}

impl Call {
    pub(super) fn asked_mut(&mut self) -> Option<&mut Asked> {
        match self {
            Self::Alloc { asked, .. } | Self::Resize { asked, .. } | Self::Refusal(asked) => {
                Some(asked)
            }
            Self::Free { .. } | Self::Reset | Self::Region { .. } | Self::Unrecorded { .. } => None,
        }
    }
}

/// A run's first line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct SetLine {
    pub(super) pointer_width: PointerWidth,
    pub(super) classes: u32,
    pub(super) heap_bytes: Option<u32>,
    pub(super) options: Options,
    pub(super) unknown_options: Vec<&'static str>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Entry {
    Set(SetLine),
    Class(Class),
    Call(Call),
}
