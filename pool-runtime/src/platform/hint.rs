//! Hints for the optimiser.

/// Marks a branch as rare, so that the common ones get the registers.
#[cold]
#[inline(always)]
pub(crate) const fn cold() {}
