//! Plain snapshots of a set, pool or heap.

#![forbid(unsafe_code)]

mod table;

use core::fmt;

use crate::{
    Fault, PoolSet,
    code::{Journal, Protection, journal::RECENT_FAULTS},
};

/// One class, in blocks. Its chunks are included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct ClassStatus {
    /// The name in the declaration.
    pub name: &'static str,
    /// The bytes in a block, after rounding.
    pub block_size: usize,
    /// All blocks: `used + free`.
    pub total: usize,
    /// Blocks handed out.
    pub used: usize,
    /// Blocks that can be handed out.
    pub free: usize,
    /// The most blocks ever in use at once.
    pub peak: usize,
    /// Requests for this class that got no block from anywhere.
    pub failed: usize,
    /// Chunks that the class holds now.
    pub chunks: usize,
}

#[doc(hidden)]
pub const BLANK_CLASS: ClassStatus = ClassStatus {
    name: "",
    block_size: 0,
    total: 0,
    used: 0,
    free: 0,
    peak: 0,
    failed: 0,
    chunks: 0,
};

/// A heap, in bytes. Block headers and chunks count as used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct HeapStatus {
    /// All bytes that blocks can occupy: `used + free`.
    pub total: usize,
    /// Bytes in live blocks.
    pub used: usize,
    /// Bytes in holes.
    pub free: usize,
    /// The most bytes ever in use at once.
    pub peak: usize,
    /// Requests that fit no class, and found the heap full.
    pub failed: usize,
    /// A request of this size at alignment 8 succeeds. It is within an eighth of the largest hole.
    pub largest_free: usize,
    /// The declared region, if any, and the added ones.
    pub regions: usize,
    /// How many blocks are live.
    pub used_blocks: usize,
    /// How many holes there are.
    pub free_blocks: usize,
}

/// The counts and the log as they were under one lock.
pub(crate) struct Faults {
    pub(crate) corrected: usize,
    pub(crate) uncorrectable: usize,
    pub(crate) bad_frees: usize,
    pub(crate) recent: RecentFaults,
}

pub(crate) type RecentFaults = heapless::Vec<Fault, RECENT_FAULTS>;

impl Faults {
    pub(crate) fn of<P: Protection>(journal: &Journal<P>) -> Self {
        let counts = journal.counts();
        let mut recent = RecentFaults::new();
        for fault in journal.recent() {
            // The log and the vector have one length.
            let _ = recent.push(fault);
        }
        Self {
            corrected: counts.corrected,
            uncorrectable: counts.uncorrectable,
            bad_frees: counts.bad_frees,
            recent,
        }
    }
}

/// A snapshot of a set: what [`pool_status!`](crate::pool_status) returns. `Display` draws it as a
/// table of at most 80 columns.
///
/// Each class is read under a lock of its own, so while other callers run, two classes may be from
/// different moments. Counters saturate: at 4,194,303 with ECC, and at `u32::MAX` without.
#[non_exhaustive]
pub struct Status<S: PoolSet> {
    /// An array of [`ClassStatus`], smallest class first. Generic code uses `as_ref()`.
    pub classes: S::Classes,
    /// The heap, if the set has one.
    pub heap: Option<HeapStatus>,
    /// Flipped bits that were repaired.
    pub corrected: usize,
    /// Damage past repair.
    pub uncorrectable: usize,
    /// Frees that were refused.
    pub bad_frees: usize,
    pub(crate) recent: RecentFaults,
}

impl<S: PoolSet> Status<S> {
    /// One class.
    pub fn class(&self, category: S::Category) -> ClassStatus {
        self.classes.as_ref().get(S::__position(category)).copied().unwrap_or_default()
    }

    /// The last three faults, oldest first.
    pub fn recent_faults(&self) -> &[Fault] {
        &self.recent
    }

    fn view(&self) -> View<'_> {
        View {
            classes: self.classes.as_ref(),
            heap: self.heap,
            corrected: self.corrected,
            uncorrectable: self.uncorrectable,
            bad_frees: self.bad_frees,
            recent_faults: &self.recent,
        }
    }
}

/// A status without its set's type, so that all sets share one copy of the formatting code.
#[derive(Clone, Copy, PartialEq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
struct View<'a> {
    classes: &'a [ClassStatus],
    heap: Option<HeapStatus>,
    corrected: usize,
    uncorrectable: usize,
    bad_frees: usize,
    recent_faults: &'a [Fault],
}

impl<S: PoolSet> Clone for Status<S> {
    fn clone(&self) -> Self {
        Self { recent: self.recent.clone(), ..*self }
    }
}

impl<S: PoolSet> PartialEq for Status<S> {
    fn eq(&self, other: &Self) -> bool {
        self.view() == other.view()
    }
}

impl<S: PoolSet> Eq for Status<S> {}

impl<S: PoolSet> fmt::Debug for Status<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Status")
            .field("classes", &self.classes.as_ref())
            .field("heap", &self.heap)
            .field("corrected", &self.corrected)
            .field("uncorrectable", &self.uncorrectable)
            .field("bad_frees", &self.bad_frees)
            .field("recent_faults", &self.recent_faults())
            .finish()
    }
}

impl<S: PoolSet> fmt::Display for Status<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        table::write(f, self.view(), "heap")
    }
}

#[cfg(feature = "defmt")]
impl<S: PoolSet> defmt::Format for Status<S> {
    fn format(&self, f: defmt::Formatter<'_>) {
        self.view().format(f);
    }
}

/// A snapshot of a standalone [`Pool`](crate::Pool) or [`Heap`](crate::Heap). `Display` draws the
/// same table as for a set.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct StandaloneStatus<U> {
    /// The heap's name, or `"pool"`.
    pub name: &'static str,
    /// A [`ClassStatus`] for a pool, or a [`HeapStatus`] for a heap.
    pub usage: U,
    /// Flipped bits that were repaired.
    pub corrected: usize,
    /// Damage past repair.
    pub uncorrectable: usize,
    /// Frees that were refused.
    pub bad_frees: usize,
    recent: RecentFaults,
}

impl<U> StandaloneStatus<U> {
    pub(crate) fn new(name: &'static str, usage: U, faults: Faults) -> Self {
        let Faults { corrected, uncorrectable, bad_frees, recent } = faults;
        Self { name, usage, corrected, uncorrectable, bad_frees, recent }
    }

    /// The last three faults, oldest first.
    pub fn recent_faults(&self) -> &[Fault] {
        &self.recent
    }

    fn view<'a>(&'a self, classes: &'a [ClassStatus], heap: Option<HeapStatus>) -> View<'a> {
        let Self { corrected, uncorrectable, bad_frees, .. } = *self;
        View { classes, heap, corrected, uncorrectable, bad_frees, recent_faults: &self.recent }
    }
}

impl fmt::Display for StandaloneStatus<ClassStatus> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        table::write(f, self.view(&[self.usage], None), self.name)
    }
}

impl fmt::Display for StandaloneStatus<HeapStatus> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        table::write(f, self.view(&[], Some(self.usage)), self.name)
    }
}

#[cfg(feature = "defmt")]
impl<U: defmt::Format> defmt::Format for StandaloneStatus<U> {
    fn format(&self, f: defmt::Formatter<'_>) {
        let Self { name, usage, corrected, uncorrectable, bad_frees, recent } = self;
        defmt::write!(
            f,
            "{}: {}, corrected: {}, uncorrectable: {}, bad_frees: {}, recent_faults: {}",
            name,
            usage,
            corrected,
            uncorrectable,
            bad_frees,
            recent.as_slice()
        );
    }
}
