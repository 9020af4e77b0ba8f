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
    heap::Shortage,
    platform::unwind::abort_on_panic,
    report::caller::CallerSlot,
    set::{Declaration, Notice, Set},
};

/// What a set and a `Heap` both offer these interfaces. No call unwinds, and a refused free is only counted.
trait RawAllocator {
    fn allocate_raw(&self, layout: Layout) -> Option<NonNull<u8>>;

    /// # Safety
    ///
    /// As for `free_raw`.
    unsafe fn deallocate_raw(&self, block: NonNull<u8>);

    /// # Safety
    ///
    /// As for `realloc_raw`.
    unsafe fn reallocate_raw(&self, block: NonNull<u8>, layout: Layout) -> Option<NonNull<u8>>;

    /// Whether a block that grows within its room is refused on purpose. Only an interface that is told the old
    /// size knows that it grows.
    ///
    /// # Safety
    ///
    /// The block is live.
    #[cfg(feature = "fault-injection")]
    unsafe fn refuses_growth(&self, _: NonNull<u8>, _: Layout) -> bool {
        false
    }

    /// `GlobalAlloc` calls this before it asks for a block.
    #[inline(always)]
    fn note_global_use(&self) {}

    /// Counts and reports a request that is too large to have a layout.
    fn refuse(&self, size: usize);

    /// `align` is a power of two. `None` is a refusal, which has been reported.
    #[inline]
    fn layout_for(&self, size: usize, align: usize) -> Option<Layout> {
        let Ok(layout) = Layout::from_size_align(size, align) else {
            self.refuse(size);
            return None;
        };
        Some(layout)
    }
}

impl<D: Declaration> RawAllocator for Set<D> {
    #[cfg(feature = "fault-injection")]
    #[inline(always)]
    unsafe fn refuses_growth(&self, block: NonNull<u8>, layout: Layout) -> bool {
        use crate::set::{Class, Request, failures};
        let request =
            Request::<D>::new(layout, Class::preferred_for(layout), D::Caller::on_stack(0));
        abort_on_panic(|| {
            // SAFETY: the block is live.
            unsafe { failures::refuses_growth(block, request, |room| layout.size() <= room) }
                .is_some()
        })
    }

    #[inline]
    fn allocate_raw(&self, layout: Layout) -> Option<NonNull<u8>> {
        let caller = D::Caller::on_stack(0);
        abort_on_panic(|| Self::allocate_or_null(layout, caller))
    }

    #[inline]
    unsafe fn deallocate_raw(&self, block: NonNull<u8>) {
        let caller = D::Caller::on_stack(0);
        // SAFETY: the caller gives the block up.
        abort_on_panic(|| _ = unsafe { Self::free_for(block, false, caller) });
    }

    #[inline]
    unsafe fn reallocate_raw(&self, block: NonNull<u8>, layout: Layout) -> Option<NonNull<u8>> {
        // SAFETY: the caller owns the block, and gives it up if this succeeds.
        unsafe { Self::reallocate(block, layout, D::Caller::on_stack(0)) }.ok()
    }

    #[inline(always)]
    fn note_global_use(&self) {
        if Self::HAS_LAYERS {
            Self::notify(Notice::UsedAsGlobal);
        }
    }

    #[inline]
    fn refuse(&self, size: usize) {
        abort_on_panic(|| _ = Self::refuse_oversized(size, D::Caller::on_stack(0)));
    }
}

impl<F: Fit, P: Protection, L: Lock> RawAllocator for Heap<F, P, L> {
    #[inline]
    fn allocate_raw(&self, layout: Layout) -> Option<NonNull<u8>> {
        self.alloc_raw(layout).ok()
    }

    #[inline]
    unsafe fn deallocate_raw(&self, block: NonNull<u8>) {
        // SAFETY: the caller gives the block up.
        let _ = unsafe { self.free_raw(block) };
    }

    #[inline]
    unsafe fn reallocate_raw(&self, block: NonNull<u8>, layout: Layout) -> Option<NonNull<u8>> {
        // SAFETY: the caller owns the block, and gives it up if this succeeds.
        unsafe { self.realloc_raw(block, layout) }.ok()
    }

    #[inline]
    fn refuse(&self, _: usize) {
        self.count_refusal(Shortage::TooLarge);
    }
}

#[inline(always)]
fn or_null(block: Option<NonNull<u8>>) -> *mut u8 {
    if let Some(block) = block { block.as_ptr() } else { core::ptr::null_mut() }
}
