//! The room that `debug` asks the core for: a header, a guard, and a shadow for each region.

#![forbid(unsafe_code)]

use crate::layout::margins::Margins;

pub(super) const HEADER_BYTES: usize = 12;
/// The least that follows a block.
pub(super) const GUARD_BYTES: usize = 4;

#[doc(hidden)]
pub const DEBUG_MARGINS: Margins =
    Margins { front_bytes: HEADER_BYTES, back_bytes: GUARD_BYTES, bits_per_granule: 2 };
