//! What a set tells its `on_event` hook.

use core::fmt;

use super::Address;
use crate::Fault;

/// Something that happened in a set. The hook gets it outside the lock, in the caller's context.
///
/// ```
/// use pool_runtime::{Event, Level, memory_pools};
///
/// fn report(event: Event) {
///     if event.level() <= Level::Warning {
///         println!("{event}");
///     }
/// }
///
/// #[memory_pools(word = 4x1, on_event = crate::report)]
/// mod config {}
///
/// fn main() {
///     let _only = config::PoolBox::new(1u32).unwrap();
///     assert!(config::PoolBox::new(2u32).is_err()); // no block for 4 B: class `word` is full
/// }
/// ```
#[derive(Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A block was handed out.
    #[non_exhaustive]
    Alloc {
        /// Where the block starts.
        address: usize,
        /// The bytes asked for.
        size: usize,
    },
    /// A block came back.
    #[non_exhaustive]
    Free {
        /// Where the block starts.
        address: usize,
        /// The bytes that it could hold.
        size: usize,
    },
    /// A request was refused.
    #[non_exhaustive]
    Exhausted {
        /// The smallest class that fits, if one does.
        class: Option<&'static str>,
        /// The bytes asked for.
        size: usize,
        /// Whether it would not fit even with every block free.
        too_large: bool,
        /// The heap's free bytes, or 0 if the request could not use a heap.
        free: usize,
        /// The largest request that the heap could have served instead.
        largest_free: usize,
    },
    /// A full class took a chunk from the heap.
    #[non_exhaustive]
    ChunkTaken {
        /// The class that grew.
        class: &'static str,
    },
    /// An empty chunk went back to the heap.
    #[non_exhaustive]
    ChunkReturned {
        /// The class that shrank.
        class: &'static str,
    },
    /// A bit was corrected, damage was found, a free was refused, or `debug` found a bug.
    Fault(Fault),
    /// A request was refused, as its account would have passed its limit.
    #[non_exhaustive]
    OverLimit {
        /// The bytes that were asked for.
        size: usize,
    },
}

/// How much an [`Event`] matters. The gravest level is the least: `Error < Debug`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Level {
    /// Damage past repair, a bad free, or a bug that `debug` found.
    Error,
    /// A correction, or exhaustion.
    Warning,
    /// A chunk taken or returned.
    Info,
    /// Each alloc and free.
    Debug,
}

impl Event {
    /// How much this event matters. Where a hook ignores a level, its events compile away.
    #[inline]
    pub const fn level(&self) -> Level {
        match self {
            Self::Fault(fault) if fault.kind().is_correction() => Level::Warning,
            Self::Fault(_) => Level::Error,
            Self::Exhausted { .. } | Self::OverLimit { .. } => Level::Warning,
            Self::ChunkTaken { .. } | Self::ChunkReturned { .. } => Level::Info,
            Self::Alloc { .. } | Self::Free { .. } => Level::Debug,
        }
    }
}

/// Whether the free bytes would have served the request, had they been in one well-placed hole.
const fn is_fragmented(size: usize, free: usize, largest_free: usize) -> bool {
    // What a header and rounding take from a block, and from a hole under `debug`.
    const BLOCK_OVERHEAD: usize = 16;
    const HOLE_OVERHEAD: usize = 32;
    free >= size.saturating_add(BLOCK_OVERHEAD)
        && (largest_free >= size || free.saturating_sub(largest_free) > HOLE_OVERHEAD)
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Alloc { address, size } => write!(f, "alloc {size} B at {address:#x}"),
            Self::Free { address, size } => write!(f, "free {size} B at {address:#x}"),
            Self::Exhausted { too_large: true, size, .. } => {
                write!(f, "no block for {size} B: it is too large for any class or heap here")
            }
            Self::Exhausted { size, free, largest_free, .. }
                if is_fragmented(size, free, largest_free) =>
            {
                write!(
                    f,
                    "no block for {size} B: the heap is fragmented, with {free} B free and at most {largest_free} B in one piece"
                )
            }
            Self::Exhausted { class, size, free, largest_free, .. } => {
                write!(f, "no block for {size} B: ")?;
                match (class, free) {
                    (Some(name), 0) => return write!(f, "class `{name}` is full"),
                    (None, 0) => return f.write_str("the heap is full"),
                    (Some(name), _) => write!(f, "class `{name}` is full, and ")?,
                    (None, _) => {}
                }
                write!(
                    f,
                    "the heap has only {free} B free, for a request of up to {largest_free} B"
                )
            }
            Self::ChunkTaken { class } => write!(f, "class `{class}` took a chunk"),
            Self::ChunkReturned { class } => write!(f, "class `{class}` returned a chunk"),
            Self::Fault(fault) => fault.fmt(f),
            Self::OverLimit { size } => {
                write!(f, "no block for {size} B: its account would pass its limit")
            }
        }
    }
}

impl fmt::Debug for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut block = |name, address, size: usize| {
            f.debug_struct(name).field("address", &Address(address)).field("size", &size).finish()
        };
        match *self {
            Self::Alloc { address, size } => block("Alloc", address, size),
            Self::Free { address, size } => block("Free", address, size),
            Self::Exhausted { class, size, too_large, free, largest_free } => f
                .debug_struct("Exhausted")
                .field("class", &class)
                .field("size", &size)
                .field("too_large", &too_large)
                .field("free", &free)
                .field("largest_free", &largest_free)
                .finish(),
            Self::ChunkTaken { class } => {
                f.debug_struct("ChunkTaken").field("class", &class).finish()
            }
            Self::ChunkReturned { class } => {
                f.debug_struct("ChunkReturned").field("class", &class).finish()
            }
            Self::Fault(fault) => f.debug_tuple("Fault").field(&fault).finish(),
            Self::OverLimit { size } => f.debug_struct("OverLimit").field("size", &size).finish(),
        }
    }
}

#[cfg(feature = "defmt")]
impl defmt::Format for Event {
    fn format(&self, f: defmt::Formatter<'_>) {
        match *self {
            Self::Alloc { address, size } => {
                defmt::write!(f, "Alloc {{ address: {=usize:#x}, size: {=usize} }}", address, size);
            }
            Self::Free { address, size } => {
                defmt::write!(f, "Free {{ address: {=usize:#x}, size: {=usize} }}", address, size);
            }
            Self::Exhausted { class, size, too_large, free, largest_free } => defmt::write!(
                f,
                "Exhausted {{ class: {}, size: {=usize}, too_large: {=bool}, free: {=usize}, largest_free: {=usize} }}",
                class,
                size,
                too_large,
                free,
                largest_free
            ),
            Self::ChunkTaken { class } => {
                defmt::write!(f, "ChunkTaken {{ class: {=str:?} }}", class)
            }
            Self::ChunkReturned { class } => {
                defmt::write!(f, "ChunkReturned {{ class: {=str:?} }}", class);
            }
            Self::Fault(fault) => defmt::write!(f, "Fault({})", fault),
            Self::OverLimit { size } => defmt::write!(f, "OverLimit {{ size: {=usize} }}", size),
        }
    }
}

impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Error => "error",
            Self::Warning => "warning",
            Self::Info => "info",
            Self::Debug => "debug",
        })
    }
}
