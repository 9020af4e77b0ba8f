//! The bytes that `debug` puts around each block.
//!
//! ```text
//! a class's stride           | header | block ...        | guard |
//! a heap block     | H | ... | header | lead? | size ... | guard |
//! ```
//!
//! The links of a free block lie over the front of its header, so none is ever in a user's bytes.

#![forbid(unsafe_code)]

use core::alloc::Layout;

pub(super) const HEADER_BYTES: usize = 12;
/// The least that follows a block.
pub(super) const GUARD_BYTES: usize = 4;

/// Where a pool's first stride starts, behind `front` other bytes, so that its block is aligned.
pub(super) const fn class_lead(front: usize, align: usize) -> usize {
    (front + HEADER_BYTES).next_multiple_of(align) - HEADER_BYTES
}

pub(super) const fn stride(block_size: usize, align: usize) -> usize {
    (HEADER_BYTES + block_size + GUARD_BYTES).next_multiple_of(align)
}

/// How far into a heap block the user's bytes start.
pub(super) const fn heap_lead(align: usize) -> usize {
    match align {
        ..=4 => HEADER_BYTES,
        5..=16 => 16,
        _ => align,
    }
}

/// The largest alignment that a lead keeps.
pub(super) const fn align_of_lead(lead: usize) -> usize {
    1 << lead.trailing_zeros()
}

/// The heap block for `size` bytes behind `lead`.
pub(super) fn around(size: usize, lead: usize) -> Option<Layout> {
    Layout::from_size_align(size.checked_add(lead + GUARD_BYTES)?, align_of_lead(lead)).ok()
}
