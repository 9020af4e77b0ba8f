//! The snapshot of a set.

#![forbid(unsafe_code)]

use core::fmt;

use super::{Declaration, PoolSet};
use crate::{
    AccountStatus, ClassStatus, Fault, HeapStatus,
    report::status::{Faults, RecentFaults, View, account, table},
};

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
    /// Requests that were refused as they would not fit even with every block free.
    pub too_large: usize,
    /// Flipped bits that were repaired.
    pub corrected: usize,
    /// Damage past repair.
    pub uncorrectable: usize,
    /// Frees that were refused.
    pub bad_frees: usize,
    /// Overruns, writes after free and broken locks that `debug` has found.
    pub memory_bugs: usize,
    looks_for_bugs: bool,
    recent: RecentFaults,
    accounts: AccountsOf<S>,
}

type AccountsOf<S> = <<S as PoolSet>::__Declared as Declaration>::Accounts;

impl<S: PoolSet> Status<S> {
    pub(super) fn new(
        classes: S::Classes,
        heap: Option<HeapStatus>,
        faults: Faults,
        accounts: AccountsOf<S>,
    ) -> Self {
        let Faults { too_large, corrected, uncorrectable, bad_frees, memory_bugs, recent } = faults;
        let (looks_for_bugs, memory_bugs) = (memory_bugs.is_some(), memory_bugs.unwrap_or(0));
        Self {
            classes,
            heap,
            too_large,
            corrected,
            uncorrectable,
            bad_frees,
            memory_bugs,
            looks_for_bugs,
            recent,
            accounts,
        }
    }

    /// Each account in the order declared, and then `Other`. A set without `accounts` has none.
    pub fn accounts(&self) -> &[AccountStatus] {
        self.accounts.as_ref()
    }

    /// One class.
    pub fn class(&self, category: S::Category) -> ClassStatus {
        self.classes.as_ref().get(S::__position(category)).copied().unwrap_or_default()
    }

    /// The last few faults, oldest first.
    pub fn recent_faults(&self) -> &[Fault] {
        &self.recent
    }

    fn view(&self) -> View<'_> {
        View {
            classes: self.classes.as_ref(),
            heap: self.heap,
            too_large: self.too_large,
            corrected: self.corrected,
            uncorrectable: self.uncorrectable,
            bad_frees: self.bad_frees,
            recent_faults: &self.recent,
        }
    }
}

impl<S: PoolSet> Clone for Status<S> {
    fn clone(&self) -> Self {
        Self { recent: self.recent.clone(), ..*self }
    }
}

impl<S: PoolSet> PartialEq for Status<S> {
    fn eq(&self, other: &Self) -> bool {
        self.view() == other.view()
            && self.memory_bugs == other.memory_bugs
            && self.accounts() == other.accounts()
    }
}

impl<S: PoolSet> Eq for Status<S> {}

impl<S: PoolSet> fmt::Debug for Status<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Status");
        fields
            .field("classes", &self.classes.as_ref())
            .field("heap", &self.heap)
            .field("too_large", &self.too_large)
            .field("corrected", &self.corrected)
            .field("uncorrectable", &self.uncorrectable)
            .field("bad_frees", &self.bad_frees)
            .field("memory_bugs", &self.memory_bugs)
            .field("recent_faults", &self.recent_faults());
        if !self.accounts().is_empty() {
            fields.field("accounts", &self.accounts());
        }
        fields.finish()
    }
}

impl<S: PoolSet> fmt::Display for Status<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        table::write_figures(f, self.view(), "heap")?;
        if const { size_of::<AccountsOf<S>>() > 0 } {
            account::write(f, self.accounts())?;
        }
        table::write_faults(f, self.view())?;
        if self.looks_for_bugs { write!(f, "\nmemory bugs: {}", self.memory_bugs) } else { Ok(()) }
    }
}

#[cfg(feature = "defmt")]
impl<S: PoolSet> defmt::Format for Status<S> {
    fn format(&self, f: defmt::Formatter<'_>) {
        self.view().format(f);
        if self.looks_for_bugs {
            defmt::write!(f, ", memory bugs: {=usize}", self.memory_bugs);
        }
        if const { size_of::<AccountsOf<S>>() > 0 } {
            defmt::write!(f, ", accounts: {}", self.accounts());
        }
    }
}

#[cfg(feature = "serde")]
impl<S: PoolSet> serde::Serialize for Status<S> {
    fn serialize<To: serde::Serializer>(&self, serializer: To) -> Result<To::Ok, To::Error> {
        use serde::ser::SerializeStruct;
        let mut fields = serializer.serialize_struct("Status", 9)?;
        fields.serialize_field("classes", self.classes.as_ref())?;
        fields.serialize_field("heap", &self.heap)?;
        fields.serialize_field("too_large", &self.too_large)?;
        fields.serialize_field("corrected", &self.corrected)?;
        fields.serialize_field("uncorrectable", &self.uncorrectable)?;
        fields.serialize_field("bad_frees", &self.bad_frees)?;
        fields.serialize_field("memory_bugs", &self.memory_bugs)?;
        fields.serialize_field("recent_faults", self.recent_faults())?;
        fields.serialize_field("accounts", self.accounts())?;
        fields.end()
    }
}
