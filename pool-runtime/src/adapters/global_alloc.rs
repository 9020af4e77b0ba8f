//! `#[global_allocator]`.

use core::{
    alloc::{GlobalAlloc, Layout},
    ptr::NonNull,
};

use super::{RawAllocator, or_null};
use crate::{
    Fit, Heap, Lock, Protection,
    platform::hint::HAS_SHORTCUTS,
    set::{Declaration, Set},
};

macro_rules! global_alloc {
    ($([$($generics:tt)*] $allocator:ty),*) => {$(
        // SAFETY: blocks meet their layout, stay valid until they are freed, and no call unwinds.
        unsafe impl<$($generics)*> GlobalAlloc for $allocator {
            #[inline]
            unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
                self.note_global_use();
                or_null(self.allocate_raw(layout))
            }

            #[inline]
            unsafe fn dealloc(&self, block: *mut u8, _: Layout) {
                // SAFETY: the caller passes a live block, and gives it up.
                unsafe { self.deallocate_raw(NonNull::new_unchecked(block)) }
            }

            #[inline]
            unsafe fn realloc(&self, block: *mut u8, old: Layout, size: usize) -> *mut u8 {
                if HAS_SHORTCUTS {
                    // SAFETY: it is a layout's.
                    unsafe { core::hint::assert_unchecked(old.align() & old.align().wrapping_sub(1) == 0) };
                }
                let Some(layout) = self.layout_for(size, old.align()) else { return or_null(None) };
                // On a board each call site would have to pass the old size, even if no call is ever failed.
                #[cfg(feature = "fault-injection")]
                // SAFETY: the caller passes a live block.
                if cfg!(not(target_os = "none")) && size > old.size() && unsafe { self.refuses_growth(NonNull::new_unchecked(block), layout) } {
                    return or_null(None);
                }
                // SAFETY: the caller passes a live block, and gives it up if this succeeds.
                or_null(unsafe { self.reallocate_raw(NonNull::new_unchecked(block), layout) })
            }
        }
    )*};
}

global_alloc!([D: Declaration] Set<D>, [F: Fit, P: Protection, L: Lock] Heap<F, P, L>);
