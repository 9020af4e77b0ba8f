//! What a set tells its `on_event` hook.

use core::fmt;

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
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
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
            Self::Exhausted { .. } => Level::Warning,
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
            Self::Exhausted { class: Some(name), size, .. } => {
                write!(f, "no block for {size} B: class `{name}` is full")
            }
            Self::Exhausted { class: None, size, .. } => {
                write!(f, "no block for {size} B: the heap is full")
            }
            Self::ChunkTaken { class } => write!(f, "class `{class}` took a chunk"),
            Self::ChunkReturned { class } => write!(f, "class `{class}` returned a chunk"),
            Self::Fault(fault) => fault.fmt(f),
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
