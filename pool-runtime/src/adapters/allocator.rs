//! The `Allocator` of `allocator-api2`, for collections that choose their own memory.

#![cfg(any(
    feature = "allocator-api2-02",
    feature = "allocator-api2-03",
    feature = "allocator-api2-04"
))]

use core::{alloc::Layout, ptr::NonNull};

use super::RawAllocator;
use crate::{
    Fit, Heap, Lock, Protection,
    handles::dangling,
    set::{Declaration, Set},
};

/// Every call of the trait as one: a layout with no bytes has no block.
///
/// # Safety
///
/// `old` is live if it has bytes, and is given up if this succeeds.
#[inline]
unsafe fn change(
    raw: &impl RawAllocator,
    old: Option<(NonNull<u8>, Layout)>,
    new: Layout,
) -> Option<NonNull<[u8]>> {
    // SAFETY: the old block is live, has the layout `old`, and is given up if this succeeds.
    let block = unsafe {
        match (old.filter(|(_, layout)| layout.size() > 0), new.size()) {
            (None, 0) => Some(dangling(new)),
            (None, _) => raw.allocate_raw(new),
            (Some((block, _)), 0) => {
                raw.deallocate_raw(block);
                Some(dangling(new))
            }
            #[cfg(feature = "fault-injection")]
            (Some((block, old)), size) if size > old.size() && raw.refuses_growth(block, new) => {
                None
            }
            (Some((block, _)), _) => raw.reallocate_raw(block, new),
        }
    };
    block.map(|block| NonNull::slice_from_raw_parts(block, new.size()))
}

macro_rules! allocator {
    ($([$($generics:tt)*] $allocator:ty),*) => {$(
        // SAFETY: blocks are in `'static` memory, so they outlive every copy and move of the allocator.
        unsafe impl<$($generics)*> Allocator for $allocator {
            fn allocate(&self, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
                // SAFETY: there is no old block.
                unsafe { change(self, None, layout) }.ok_or(AllocError)
            }

            unsafe fn deallocate(&self, block: NonNull<u8>, layout: Layout) {
                // SAFETY: the caller gives the block up. A change to no bytes cannot fail.
                let _ = unsafe { change(self, Some((block, layout)), Layout::new::<()>()) };
            }

            unsafe fn grow(&self, block: NonNull<u8>, old: Layout, new: Layout) -> Result<NonNull<[u8]>, AllocError> {
                // SAFETY: the block is this allocator's, is live, and has the layout `old`.
                unsafe { change(self, Some((block, old)), new) }.ok_or(AllocError)
            }

            unsafe fn shrink(&self, block: NonNull<u8>, old: Layout, new: Layout) -> Result<NonNull<[u8]>, AllocError> {
                // SAFETY: the block is this allocator's, is live, and has the layout `old`.
                unsafe { change(self, Some((block, old)), new) }.ok_or(AllocError)
            }
        }
    )*};
}

/// Each version of the crate has a trait of its own.
macro_rules! versions {
    ($($feature:literal: $version:ident,)*) => {$(
        #[cfg(feature = $feature)]
        const _: () = {
            use $version::alloc::{AllocError, Allocator};

            allocator!([D: Declaration] Set<D>, [F: Fit, P: Protection, L: Lock] Heap<F, P, L>);
        };
    )*};
}

versions! {
    "allocator-api2-02": allocator_api2_02,
    "allocator-api2-03": allocator_api2_03,
    "allocator-api2-04": allocator_api2,
}
