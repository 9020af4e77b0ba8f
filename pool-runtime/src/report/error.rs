//! Why a call was refused.

use core::{error::Error, fmt, mem::MaybeUninit};

use crate::FaultKind;

/// Why there is no block for a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum AllocError {
    /// The size or alignment would not fit even with every block free.
    TooLarge,
    /// Everything that could serve the request is full now.
    #[non_exhaustive]
    Exhausted {
        /// The smallest class that fits, or `None` if no class does.
        class: Option<&'static str>,
    },
    /// The pointer to reallocate is not a live block.
    BadPointer(FreeError),
    /// The block would take its account over its limit.
    OverLimit,
}

impl fmt::Display for AllocError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TooLarge => f.write_str("the request is too large for any class or heap here"),
            Self::Exhausted { class: Some(name) } => write!(f, "class `{name}` is full"),
            Self::Exhausted { class: None } => {
                f.write_str("the heap or pool has no free block for it")
            }
            Self::BadPointer(error) => write!(f, "cannot reallocate: {error}"),
            Self::OverLimit => f.write_str("its account would pass its limit"),
        }
    }
}

impl Error for AllocError {}

/// Why a pointer was not freed. Only the count of bad frees and the log of faults have changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum FreeError {
    /// The pointer is outside every class, chunk and region.
    Foreign,
    /// The pointer is inside a block, the block is sealed, or its heap header is gone.
    NotABlock,
    /// The block is free.
    AlreadyFree,
}

impl FreeError {
    pub(crate) const fn fault_kind(self) -> FaultKind {
        match self {
            Self::Foreign => FaultKind::ForeignFree,
            Self::NotABlock => FaultKind::InvalidFree,
            Self::AlreadyFree => FaultKind::DoubleFree,
        }
    }
}

impl fmt::Display for FreeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Foreign => "the pointer was not allocated here",
            Self::NotABlock => "the pointer is not the start of a live block",
            Self::AlreadyFree => "the block is already free",
        })
    }
}

impl Error for FreeError {}

/// A failed `new`, holding the value that found no block.
pub struct NewError<T> {
    value: T,
    error: AllocError,
}

impl<T> NewError<T> {
    pub(crate) const fn new(value: T, error: AllocError) -> Self {
        Self { value, error }
    }

    /// Hands the value back.
    pub fn into_inner(self) -> T {
        self.value
    }

    /// Why there was no block.
    pub const fn error(&self) -> AllocError {
        self.error
    }
}

impl<T> From<NewError<T>> for AllocError {
    fn from(failure: NewError<T>) -> Self {
        failure.error
    }
}

impl<T> fmt::Debug for NewError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("NewError").field(&self.error).finish()
    }
}

impl<T> fmt::Display for NewError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.error.fmt(f)
    }
}

impl<T> Error for NewError<T> {}

#[cfg(feature = "defmt")]
impl<T> defmt::Format for NewError<T> {
    fn format(&self, f: defmt::Formatter<'_>) {
        self.error.format(f);
    }
}

/// Memory that a heap or pool refused, and why.
pub struct RegionError {
    kind: RegionErrorKind,
    memory: &'static mut [MaybeUninit<u8>],
}

/// What a [`RegionError`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum RegionErrorKind {
    /// The memory cannot hold its bookkeeping and one block.
    TooSmall,
    /// The memory passes the limit on one region, or on all of them together.
    TooLarge,
    /// The heap has 16 regions, or the pool has its one.
    TooMany,
    /// The memory is part of this set or heap.
    AlreadyHeld,
    /// The set was declared without `heap`.
    NoHeap,
    /// The pool's block size is zero.
    ZeroBlockSize,
}

impl RegionError {
    pub(crate) const fn new(kind: RegionErrorKind, memory: &'static mut [MaybeUninit<u8>]) -> Self {
        Self { kind, memory }
    }

    /// Why the memory was refused.
    pub const fn kind(&self) -> RegionErrorKind {
        self.kind
    }

    /// Hands the memory back.
    pub const fn into_inner(self) -> &'static mut [MaybeUninit<u8>] {
        self.memory
    }
}

impl fmt::Debug for RegionError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("RegionError").field(&self.kind).finish()
    }
}

impl fmt::Display for RegionError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.kind {
            RegionErrorKind::TooSmall => "the memory is too small to hold a block",
            RegionErrorKind::TooLarge => {
                "a region takes at most 64 MiB with ECC or 1 GiB without, and a heap three times that"
            }
            RegionErrorKind::TooMany => "a heap takes at most 16 regions, and a pool one",
            RegionErrorKind::AlreadyHeld => "the memory is already part of this set or heap",
            RegionErrorKind::NoHeap => "the set has no heap: declare it with `heap = 0`",
            RegionErrorKind::ZeroBlockSize => "the block size is zero",
        })
    }
}

impl Error for RegionError {}

#[cfg(feature = "defmt")]
impl defmt::Format for RegionError {
    fn format(&self, f: defmt::Formatter<'_>) {
        self.kind.format(f);
    }
}
