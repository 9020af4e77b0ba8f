//! What the runtime reports when it finds damage or a bad free.

use core::{fmt, num::NonZero, panic::Location};

use crate::report::{Address, caller::Site};

/// One flipped bit, piece of damage, refused free or memory bug, and where it was found.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Fault {
    /// The kind's code, and a `Site` above it.
    kind_and_site: NonZero<u32>,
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
    /// With `debug`: a byte past the size that was asked for was changed.
    Overrun = 8,
    /// With `debug`: a byte of a freed block was changed.
    WriteAfterFree = 9,
    /// With `debug`: the set's lock let two callers in at once.
    BrokenLock = 10,
}

impl Fault {
    pub(crate) const fn new(kind: FaultKind, address: usize) -> Self {
        Self::from_site(kind, address, Site::UNKNOWN)
    }

    #[inline(always)]
    pub(crate) const fn from_site(kind: FaultKind, address: usize, site: Site) -> Self {
        // SAFETY: no kind is 0.
        let kind_and_site = unsafe { NonZero::new_unchecked(kind as u32 | site.number() << 8) };
        Self { kind_and_site, address }
    }

    /// What was found.
    pub const fn kind(&self) -> FaultKind {
        // SAFETY: the low byte is a kind's.
        unsafe { core::mem::transmute::<u8, FaultKind>(self.code()) }
    }

    /// For an overrun or a write after free: the line that allocated the block, if that is known.
    pub fn caller(&self) -> Option<&'static Location<'static>> {
        self.site().location()
    }

    pub(crate) const fn site(&self) -> Site {
        // SAFETY: those bits are a site's.
        unsafe { Site::from_number(self.kind_and_site.get() >> 8) }
    }

    /// The address of the damaged word or unit, the pointer that was refused, or the start of the
    /// block that was overrun or written after its free.
    pub const fn address(&self) -> usize {
        self.address
    }

    /// The kind as a number for telemetry. It is never 0, and never changes between releases.
    pub const fn code(&self) -> u8 {
        self.kind_and_site.get() as u8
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
            8 => Self::Overrun,
            9 => Self::WriteAfterFree,
            10 => Self::BrokenLock,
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
            Self::Overrun => "overrun of the block",
            Self::WriteAfterFree => "write to the freed block",
            Self::BrokenLock => "two callers in the lock of the set",
        })
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {:#x}", self.kind(), self.address)?;
        self.caller().map_or(Ok(()), |it| write!(f, ", from {}:{}", it.file(), it.line() as usize))
    }
}

impl fmt::Debug for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Fault");
        fields.field("kind", &self.kind()).field("address", &Address(self.address));
        if let Some(caller) = self.caller() {
            fields.field("caller", &format_args!("{}:{}", caller.file(), caller.line() as usize));
        }
        fields.finish()
    }
}

#[cfg(feature = "defmt")]
impl defmt::Format for Fault {
    fn format(&self, f: defmt::Formatter<'_>) {
        defmt::write!(f, "Fault {{ kind: {}, address: {=usize:#x}", self.kind(), self.address);
        if let Some(caller) = self.caller() {
            defmt::write!(f, ", caller: {=str}:{=u32}", caller.file(), caller.line());
        }
        defmt::write!(f, " }}");
    }
}

impl core::error::Error for Fault {}
