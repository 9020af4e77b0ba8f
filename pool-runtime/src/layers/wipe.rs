//! `wipe`: zeroing what a user gives up, and what a user gets, outside the lock.
//!
//! The second is for memory that no call has freed: a region or a `section` may hold bytes from before a
//! restart.

use core::{alloc::Layout, marker::PhantomData, ptr::NonNull};

use super::options::LayerOptions;
use crate::{
    FreeError,
    heap::{Resized, Shortage},
    platform::{copy::WORD_BYTES, fill::fill},
    set::{FreeHint, Layer, Request, Set},
};

#[doc(hidden)]
pub struct WipeLayer<Inner>(PhantomData<Inner>);

/// Zeroes a block from the byte `kept` on. A pointer that starts none is left for `Inner` to refuse.
///
/// # Safety
///
/// As for `Layer::describe`, and the block's owner gives those bytes up.
#[inline]
unsafe fn zero_from<D: LayerOptions, Inner: Layer<D>>(block: NonNull<u8>, kept: usize) {
    // SAFETY: the bytes are inside a live block, and are given up.
    unsafe {
        if let Ok(info) = Inner::describe(block)
            && let Some(bytes) = info.capacity.checked_sub(kept)
        {
            fill(info.start.add(kept), bytes, 0);
        }
    }
}

/// As `zero_from`, unless `debug` is on. That fills freed bytes with its pattern, and zeroes a new block.
#[inline]
unsafe fn wipe_from<D: LayerOptions, Inner: Layer<D>>(block: NonNull<u8>, kept: usize) {
    if !D::DEBUGS {
        // SAFETY: the bytes are inside a live block, and are given up.
        unsafe { zero_from::<D, Inner>(block, kept) };
    }
}

// SAFETY: it passes each call on.
unsafe impl<D: LayerOptions, Inner: Layer<D>> Layer<D> for WipeLayer<Inner> {
    type Inner = Inner;
    type State = ();

    fn allocate(request: Request<D>) -> Result<NonNull<u8>, Shortage> {
        let block = Inner::allocate(request)?;
        // SAFETY: the block is new, and no one has seen it.
        unsafe { wipe_from::<D, Inner>(block, 0) };
        Ok(block)
    }

    unsafe fn free(
        block: NonNull<u8>,
        hint: FreeHint<D>,
        caller: D::Caller,
    ) -> Result<(), FreeError> {
        // SAFETY: the block is given up, and the hint is true.
        unsafe {
            wipe_from::<D, Inner>(block, 0);
            Inner::free(block, hint, caller)
        }
    }

    #[inline]
    unsafe fn resize_in_place(block: NonNull<u8>, layout: Layout) -> Result<Resized, FreeError> {
        // SAFETY: a block that has the alignment and such a tail stays where it is, and gives that up.
        unsafe {
            if block.addr().get().is_multiple_of(layout.align()) {
                wipe_from::<D, Inner>(block, layout.size());
            }
            Inner::resize_in_place(block, layout)
        }
    }

    /// Zeroes what lies behind the bytes that were kept: the rest of the copy's last word, or all that a block
    /// has grown into.
    unsafe fn finish_resize(origin: Resized, block: NonNull<u8>, request: Request<D>) {
        let kept = request.layout.size().min(origin.old_capacity);
        let end = match origin.new {
            None => kept.next_multiple_of(WORD_BYTES),
            Some(_) if block == origin.old => kept,
            Some(_) => origin.old.addr().get() - block.addr().get() + origin.old_capacity,
        };
        // SAFETY: a block is made of whole words, and one that grew downwards still covers its old bytes.
        unsafe {
            fill(block.add(kept), end - kept, 0);
            Inner::finish_resize(origin, block, request);
            if origin.is_in_place() && request.layout.size() > origin.old_capacity {
                zero_from::<D, Inner>(block, end);
            }
        }
    }

    unsafe fn reset() {
        // SAFETY: no other call is running, and nothing depends on what an empty class or region holds.
        unsafe {
            Inner::reset();
            let regions = Set::<D>::extents().map(|extent| extent.blocks());
            for memory in regions.chain([Set::<D>::class_memory()]) {
                fill(memory.cast(), memory.len(), 0);
            }
        }
    }
}
