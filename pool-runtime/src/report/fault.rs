//! What the runtime reports when it finds damage or a bad free.

use core::{fmt, num::NonZero, panic::Location};

use crate::report::{
    Address,
    caller::{MaybeLocation, Site},
    piece::{Pieces, Sink},
    stack::Stack,
};

const KIND_BITS: u32 = 4;
const TICKET_BITS: u32 = 6;
/// Tickets count from 1 to this.
pub(crate) const MAX_TICKET: u32 = 1 << (TICKET_BITS - 1);

/// One flipped bit, piece of damage, refused free or memory bug, and where it was found.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Fault {
    /// From the lowest bits: the kind's code, a ticket, and a `Site`. With a ticket of 0 the site is the
    /// caller's `Location`. With another it is the `StackSource` that knows the ticket.
    bits: NonZero<u32>,
    address: usize,
}

/// How a `Fault` or a `LiveBlock` reaches the stacks in its set. Neither has room for them, and a firmware
/// without `debug` links none of these functions.
#[doc(hidden)]
pub struct StackSource {
    pub(crate) blame: fn(Fault) -> Blame,
    pub(crate) stack: fn(u32) -> Stack,
    /// Tells who took a fault's block, and who freed it.
    pub(crate) describe: fn(Fault, Sink<'_>),
}

/// Who took a fault's block, and who freed it. The numbers are for `StackSource::stack`.
#[derive(Default)]
pub(crate) struct Blame {
    pub(crate) caller: MaybeLocation,
    pub(crate) stack: u32,
    pub(crate) freed_by: u32,
}

/// What a [`Fault`] is. Each discriminant is that kind's [`Fault::code`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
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
    /// With `debug`: a byte in front of a block was changed.
    Underrun = 11,
}

impl Fault {
    pub(crate) const fn new(kind: FaultKind, address: usize) -> Self {
        Self::pack(kind, address, 0, Site::UNKNOWN)
    }

    pub(crate) fn with_line(self, line: &'static Location<'static>) -> Self {
        Self::pack(self.kind(), self.address, 0, Site::of(line))
    }

    /// The ticket is from 1 to `MAX_TICKET`.
    pub(crate) fn with_ticket(self, ticket: u32, source: &'static StackSource) -> Self {
        assert!((1..=MAX_TICKET).contains(&ticket));
        Self::pack(self.kind(), self.address, ticket, Site::of(source))
    }

    #[inline(always)]
    const fn pack(kind: FaultKind, address: usize, ticket: u32, site: Site) -> Self {
        let bits = kind as u32 | (ticket | site.number() << TICKET_BITS) << KIND_BITS;
        // SAFETY: no kind is 0.
        Self { bits: unsafe { NonZero::new_unchecked(bits) }, address }
    }

    pub(crate) const fn ticket(&self) -> u32 {
        self.bits.get() >> KIND_BITS & ((1 << TICKET_BITS) - 1)
    }

    /// The caller's line, or the set that knows more.
    #[inline(always)]
    fn site(&self) -> Result<MaybeLocation, &'static StackSource> {
        let site = Site::from_number(self.bits.get() >> (KIND_BITS + TICKET_BITS));
        // SAFETY: the ticket says which of the two the site was made from.
        unsafe {
            if self.ticket() == 0 { Ok(site.get()) } else { site.get().map_or(Ok(None), Err) }
        }
    }

    fn stack_of(&self, choose: fn(Blame) -> u32) -> Stack {
        let source = self.site().err();
        source.map(|it| (it.stack)(choose((it.blame)(*self)))).unwrap_or_default()
    }

    fn callers(self, source: &'static StackSource) -> Pieces<impl Fn(Sink<'_>)> {
        Pieces(move |sink| (source.describe)(self, sink))
    }

    /// What was found.
    pub const fn kind(&self) -> FaultKind {
        // SAFETY: the code is a kind's.
        unsafe { core::mem::transmute::<u8, FaultKind>(self.code()) }
    }

    /// For a bug that `debug` has found in a block: the line that allocated the block, if that is known.
    pub fn caller(&self) -> Option<&'static Location<'static>> {
        self.site().unwrap_or_else(|source| (source.blame)(*self).caller)
    }

    /// As [`caller`](Self::caller), for a block that was taken through `GlobalAlloc`, `Allocator` or C.
    ///
    /// The stacks stay in the set, which keeps those of its last 4 bugs, or 32 on a PC. A fault that has a
    /// stack also keeps its `caller` there.
    pub fn stack(&self) -> Stack {
        self.stack_of(|blame| blame.stack)
    }

    /// For a double free or a write after free: where the block was freed. It lasts as [`stack`](Self::stack)
    /// does.
    pub fn freed_by(&self) -> Stack {
        self.stack_of(|blame| blame.freed_by)
    }

    /// The address of the damaged word or unit, the pointer that was refused, or the start of the
    /// block that `debug` has found a bug in.
    pub const fn address(&self) -> usize {
        self.address
    }

    /// The kind as a number for telemetry. It is never 0, and never changes between releases.
    pub const fn code(&self) -> u8 {
        self.bits.get() as u8 & ((1 << KIND_BITS) - 1)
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
            11 => Self::Underrun,
            _ => return None,
        })
    }

    pub(crate) const fn is_correction(self) -> bool {
        matches!(self, Self::CorrectedBookkeeping | Self::CorrectedValue)
    }

    /// Whether `debug` may know who took the block.
    pub(crate) const fn has_origins(self) -> bool {
        matches!(self, Self::Overrun | Self::Underrun | Self::WriteAfterFree | Self::DoubleFree)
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
            Self::Underrun => "underrun of the block",
            Self::WriteAfterFree => "write to the freed block",
            Self::BrokenLock => "two callers in the lock of the set",
        })
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {:#x}", self.kind(), self.address)?;
        match self.site() {
            Ok(Some(line)) => write!(f, ", from {}:{}", line.file(), line.line() as usize),
            Ok(None) => Ok(()),
            Err(source) => write!(f, ", {}", self.callers(source)),
        }
    }
}

impl fmt::Debug for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Fault");
        fields.field("kind", &self.kind()).field("address", &Address(self.address));
        match self.site() {
            Ok(Some(line)) => {
                fields.field("caller", &format_args!("{}:{}", line.file(), line.line() as usize));
            }
            Ok(None) => {}
            Err(source) => _ = fields.field("callers", &self.callers(source)),
        }
        fields.finish()
    }
}

#[cfg(feature = "defmt")]
impl defmt::Format for Fault {
    fn format(&self, f: defmt::Formatter<'_>) {
        defmt::write!(f, "Fault {{ kind: {}, address: {=usize:#x}", self.kind(), self.address);
        match self.site() {
            Ok(Some(line)) => defmt::write!(f, ", caller: {=str}:{=u32}", line.file(), line.line()),
            Ok(None) => {}
            Err(source) => defmt::write!(f, ", callers: {}", self.callers(source)),
        }
        defmt::write!(f, " }}");
    }
}

impl core::error::Error for Fault {}
