//! What the runtime reports when it finds damage or a bad free.

use core::fmt;

/// One flipped bit, piece of damage or refused free, and where it was found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Fault {
    kind: FaultKind,
    address: usize,
}

/// What a [`Fault`] is. Each discriminant is that kind's [`Fault::code`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
#[repr(u8)]
pub enum FaultKind {
    /// A flipped bit in bookkeeping or in a handle was repaired.
    CorrectedBookkeeping = 1,
    /// A flipped bit in a sealed value was repaired.
    CorrectedValue = 2,
    /// Bookkeeping or a handle was damaged past repair.
    DamagedBookkeeping = 3,
    /// A unit of a sealed value was damaged past repair.
    DamagedValue = 4,
    /// A pointer to someone else's memory was freed.
    ForeignFree = 5,
    /// A pointer that is not the start of a block was freed.
    InvalidFree = 6,
    /// A free block was freed.
    DoubleFree = 7,
}

impl Fault {
    pub(crate) const fn new(kind: FaultKind, address: usize) -> Self {
        Self { kind, address }
    }

    /// What was found.
    pub const fn kind(&self) -> FaultKind {
        self.kind
    }

    /// The address of the damaged word or unit, or the pointer that was refused.
    pub const fn address(&self) -> usize {
        self.address
    }

    /// The kind as a number for telemetry. It is never 0, and never changes between releases.
    pub const fn code(&self) -> u8 {
        self.kind as u8
    }
}

impl FaultKind {
    pub(crate) const fn from_code(code: u8) -> Option<Self> {
        Some(match code {
            1 => Self::CorrectedBookkeeping,
            2 => Self::CorrectedValue,
            3 => Self::DamagedBookkeeping,
            4 => Self::DamagedValue,
            5 => Self::ForeignFree,
            6 => Self::InvalidFree,
            7 => Self::DoubleFree,
            _ => return None,
        })
    }

    pub(crate) const fn is_correction(self) -> bool {
        matches!(self, Self::CorrectedBookkeeping | Self::CorrectedValue)
    }

    pub(crate) const fn is_damage(self) -> bool {
        matches!(self, Self::DamagedBookkeeping | Self::DamagedValue)
    }
}

impl fmt::Display for FaultKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::CorrectedBookkeeping => "corrected a bit in bookkeeping",
            Self::CorrectedValue => "corrected a bit in a value",
            Self::DamagedBookkeeping => "bookkeeping damaged past repair",
            Self::DamagedValue => "value damaged past repair",
            Self::ForeignFree => "refused to free a foreign pointer",
            Self::InvalidFree => "refused to free a pointer that starts no block",
            Self::DoubleFree => "refused to free a free block",
        })
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {:#x}", self.kind, self.address)
    }
}

impl core::error::Error for Fault {}
