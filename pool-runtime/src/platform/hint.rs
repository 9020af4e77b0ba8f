//! Hints for the optimiser.

/// Marks a branch as rare, so that the common ones get the registers.
#[cold]
#[inline(always)]
pub(crate) const fn cold() {}

/// Whether a common case has a shortcut beside the path that serves every case. A board's dev build has
/// no optimiser to make one pay, and would only link both.
pub(crate) const HAS_SHORTCUTS: bool = !cfg!(all(debug_assertions, target_os = "none"));
