//! The snapshot of a standalone pool or heap.

#![forbid(unsafe_code)]

use core::fmt;

use crate::{
    ClassStatus, Fault, HeapStatus,
    report::status::{Faults, RecentFaults, View, table},
};

/// A snapshot of a standalone [`Pool`](crate::Pool) or [`Heap`](crate::Heap). `Display` draws the
/// same table as for a set.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct StandaloneStatus<U> {
    /// The heap's name, or `"pool"`.
    pub name: &'static str,
    /// A [`ClassStatus`] for a pool, or a [`HeapStatus`] for a heap.
    pub usage: U,
    /// Requests that were refused as they would not fit even with every block free.
    pub too_large: usize,
    /// Flipped bits that were repaired.
    pub corrected: usize,
    /// Damage past repair.
    pub uncorrectable: usize,
    /// Frees that were refused.
    pub bad_frees: usize,
    #[cfg_attr(
        feature = "serde",
        serde(rename = "recent_faults", serialize_with = "crate::report::serialize::faults")
    )]
    recent: RecentFaults,
}

impl<U> StandaloneStatus<U> {
    pub(crate) fn new(name: &'static str, usage: U, faults: Faults) -> Self {
        let Faults { too_large, corrected, uncorrectable, bad_frees, recent, .. } = faults;
        Self { name, usage, too_large, corrected, uncorrectable, bad_frees, recent }
    }

    /// The last few faults, oldest first.
    pub fn recent_faults(&self) -> &[Fault] {
        &self.recent
    }

    fn view<'a>(&'a self, classes: &'a [ClassStatus], heap: Option<HeapStatus>) -> View<'a> {
        let Self { too_large, corrected, uncorrectable, bad_frees, .. } = *self;
        View {
            classes,
            heap,
            too_large,
            corrected,
            uncorrectable,
            bad_frees,
            recent_faults: &self.recent,
        }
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
        let Self { name, usage, too_large, corrected, uncorrectable, bad_frees, recent } = self;
        defmt::write!(
            f,
            "{}: {}, too_large: {}, corrected: {}, uncorrectable: {}, bad_frees: {}, recent_faults: {}",
            name,
            usage,
            too_large,
            corrected,
            uncorrectable,
            bad_frees,
            recent.as_slice()
        );
    }
}
