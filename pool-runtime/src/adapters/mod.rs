//! Sets and heaps behind other people's interfaces: `GlobalAlloc`, `Allocator` and C.

mod allocator;
pub(crate) mod c;
mod c_symbols;
mod defmt_category;
pub(crate) mod esp;
mod global_alloc;

use core::{alloc::Layout, ptr::NonNull};

use crate::{
    Fit, Heap, Lock, Protection,
    set::{Declaration, Set},
    unwind::abort_on_panic,
};

/// The raw calls of a set or heap. None unwinds, and a refused free is only counted.
trait Raw {
    /// `take` for `GlobalAlloc`. As a constant, the choice leaves no trace even in a dev build.
    const TAKE_AS_GLOBAL: fn(&Self, Layout) -> Option<NonNull<u8>> = Self::take;

    fn take(&self, layout: Layout) -> Option<NonNull<u8>>;

    /// # Safety
    ///
    /// As for `free_raw`.
    unsafe fn give(&self, block: NonNull<u8>);

    /// # Safety
    ///
    /// As for `realloc_raw`.
    unsafe fn retake(&self, block: NonNull<u8>, layout: Layout) -> Option<NonNull<u8>>;

    /// Reports a request that is too large to have a layout, if there is a hook to report it to.
    #[inline]
    fn refuse(&self, _size: usize) {}

    /// `align` is a power of two. `None` is a refusal, which has been reported.
    #[inline]
    fn layout_for(&self, size: usize, align: usize) -> Option<Layout> {
        Layout::from_size_align(size, align).inspect_err(|_| self.refuse(size)).ok()
    }
}

impl<D: Declaration> Raw for Set<D> {
    const TAKE_AS_GLOBAL: fn(&Self, Layout) -> Option<NonNull<u8>> = if Self::RECORDS {
        |set, layout| {
            Self::note_global_use();
            Raw::take(set, layout)
        }
    } else {
        Raw::take
    };

    #[inline]
    fn take(&self, layout: Layout) -> Option<NonNull<u8>> {
        abort_on_panic(|| Self::allocate_or_null(layout).map(crate::route::Block::into_raw))
    }

    #[inline]
    unsafe fn give(&self, block: NonNull<u8>) {
        // SAFETY: the caller's promise is the same.
        abort_on_panic(|| _ = unsafe { Self::free_raw(block) });
    }

    #[inline]
    unsafe fn retake(&self, block: NonNull<u8>, layout: Layout) -> Option<NonNull<u8>> {
        // SAFETY: the caller's promise is the same.
        unsafe { Self::reallocate_raw(block, layout, D::Caller::default()) }.ok()
    }

    #[inline]
    fn refuse(&self, size: usize) {
        abort_on_panic(|| _ = Self::refuse_oversized(size, D::Caller::default()));
    }
}

impl<F: Fit, P: Protection, L: Lock> Raw for Heap<F, P, L> {
    #[inline]
    fn take(&self, layout: Layout) -> Option<NonNull<u8>> {
        self.alloc_raw(layout).ok()
    }

    #[inline]
    unsafe fn give(&self, block: NonNull<u8>) {
        // SAFETY: the caller's promise is the same.
        let _ = unsafe { self.free_raw(block) };
    }

    #[inline]
    unsafe fn retake(&self, block: NonNull<u8>, layout: Layout) -> Option<NonNull<u8>> {
        // SAFETY: the caller's promise is the same.
        unsafe { self.realloc_raw(block, layout) }.ok()
    }
}

#[inline(always)]
fn or_null(block: Option<NonNull<u8>>) -> *mut u8 {
    block.map_or(core::ptr::null_mut(), NonNull::as_ptr)
}
