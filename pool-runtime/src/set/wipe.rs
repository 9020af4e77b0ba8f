//! `wipe`: zeroing what a user gives up, outside the lock.

use core::ptr::NonNull;

use super::{Declaration, Set};
use crate::{copy::WORD_BYTES, fill::fill, heap::Resized, owner::lock};

/// Zeroes a block from the byte `kept` on.
///
/// # Safety
///
/// The block is live, and its owner gives those bytes up.
#[inline]
pub(super) unsafe fn tail(Resized { old, old_capacity, .. }: Resized, kept: usize) {
    if let Some(bytes) = old_capacity.checked_sub(kept) {
        // SAFETY: they are inside the block.
        unsafe { fill(old.add(kept), bytes, 0) };
    }
}

/// Zeroes what a resize has left behind the bytes that it kept: the rest of the last word that it
/// copied, and the old bytes of a block that grew downwards.
///
/// # Safety
///
/// `origin` was just resized to `size` bytes at `block`.
pub(super) unsafe fn after_copy(block: NonNull<u8>, size: usize, origin: Resized) {
    let (kept, moved_by) =
        (size.min(origin.old_capacity), origin.old.addr().get().wrapping_sub(block.addr().get()));
    let end = match origin.new {
        None => kept.next_multiple_of(WORD_BYTES),
        Some(_) if moved_by > 0 => moved_by + origin.old_capacity,
        Some(_) => return,
    };
    // SAFETY: a block is made of whole words, and one that grew downwards still covers its old bytes.
    unsafe { fill(block.add(kept), end - kept, 0) };
}

/// Zeroes every class and region.
///
/// # Safety
///
/// The set was just reset, and no other call on it is running.
pub(super) unsafe fn everything<D: Declaration>() {
    let classes = NonNull::slice_from_raw_parts(D::STORAGE.cast(), D::OUTLINE.class_bytes);
    let regions = (0..).take_while(|_| Set::<D>::HAS_HEAP).map_while(|number| {
        lock(Set::<D>::new(), |locked| Some(locked.heap().extent(number)?.blocks()))
    });
    for memory in regions.chain([classes]) {
        // SAFETY: nothing depends on what an empty class or a blank region holds.
        unsafe { fill(memory.cast(), memory.len(), 0) };
    }
}
