//! C's allocation functions over a set. `include/pool_runtime.h` states their meanings.

#![allow(missing_docs, reason = "only the macro's expansion uses it")]

mod accounts;
mod diagnostics;
mod errno;
mod glue;
pub mod roles;
mod symbols;

pub use accounts::CAccounts;

use core::{
    alloc::Layout,
    ffi::{c_int, c_void},
    marker::PhantomData,
    ptr::{NonNull, null_mut},
};

pub use self::{diagnostics::Diagnostics, glue::Glue};
use self::{
    errno::{EINVAL, ENOMEM},
    roles::{Prefixed, Role},
};
use super::{RawAllocator, or_null};
use crate::{
    platform::unwind::abort_on_panic,
    set::{Declaration, Set},
};

/// What every block has.
const MIN_ALIGN: usize = 4;
/// `_Alignof(max_align_t)`.
const MAX_ALIGN: usize = if cfg!(target_arch = "arm") { 8 } else { 16 };

/// Enough for any standard type that fits in `size` bytes, and no more, so that small classes serve
/// small requests.
#[inline]
fn align_for(size: usize) -> usize {
    1 << size.clamp(1, MAX_ALIGN).ilog2()
}

#[cfg(all(feature = "replace-host-malloc", target_os = "linux"))]
fn page_bytes() -> usize {
    // SAFETY: `sysconf` only reads a setting.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

pub struct CApi<D, R = Prefixed>(PhantomData<(D, R)>);

impl<D: Declaration, R: Role> CApi<D, R> {
    #[inline]
    fn align_for(size: usize) -> usize {
        if R::HAS_LIBC_NAMES { MAX_ALIGN } else { align_for(size) }
    }

    /// Zeroes a block from the byte `kept` on, if the role asks for that.
    ///
    /// # Safety
    ///
    /// The block is null, or is live and the caller's.
    #[inline]
    unsafe fn zeroed_from(kept: usize, block: *mut c_void) -> *mut c_void {
        // SAFETY: a live block has its usable bytes.
        unsafe {
            if R::ZEROES
                && let Some(bytes @ 1..) = Self::malloc_usable_size(block).checked_sub(kept)
            {
                block.cast::<u8>().add(kept).write_bytes(0, bytes);
            }
        }
        block
    }

    fn or_error(block: *mut c_void, number: c_int) -> *mut c_void {
        if R::SETS_ERRNO && block.is_null() {
            errno::replace(number);
        }
        block
    }

    /// `align` is a power of two.
    fn allocate(size: usize, align: usize) -> *mut c_void {
        let set = Set::<D>::new();
        let align = if R::HAS_LIBC_NAMES { align.max(MAX_ALIGN) } else { align };
        let block = set.layout_for(size, align).and_then(|layout| set.allocate_raw(layout));
        // SAFETY: the block is new.
        unsafe { Self::zeroed_from(0, or_null(block).cast()) }
    }

    /// As `malloc`, but a failure is neither counted nor reported.
    fn try_malloc(size: usize) -> Option<NonNull<u8>> {
        let layout = Layout::from_size_align(size, align_for(size)).ok()?;
        abort_on_panic(|| Set::<D>::try_allocate(layout))
    }

    pub fn malloc(size: usize) -> *mut c_void {
        Self::or_error(Self::allocate(size, Self::align_for(size)), ENOMEM)
    }

    pub fn calloc(count: usize, size: usize) -> *mut c_void {
        // A product that overflows is too large for any layout.
        let bytes = count.saturating_mul(size);
        let block = Self::malloc(bytes);
        if !R::ZEROES && !block.is_null() {
            // SAFETY: the new block has that many bytes.
            unsafe { block.cast::<u8>().write_bytes(0, bytes) };
        }
        block
    }

    pub fn aligned_alloc(align: usize, size: usize) -> *mut c_void {
        if !align.is_power_of_two() {
            return Self::or_error(null_mut(), EINVAL);
        }
        // Callers pass less than any block has to mean "as `malloc`", so that is tried first.
        if !R::HAS_LIBC_NAMES
            && align < MIN_ALIGN
            && align_for(size) > MIN_ALIGN
            && let Some(block) = Self::try_malloc(size)
        {
            return block.as_ptr().cast();
        }
        Self::or_error(Self::allocate(size, align), ENOMEM)
    }

    #[cfg(all(feature = "replace-host-malloc", target_os = "linux"))]
    pub fn valloc(size: usize) -> *mut c_void {
        Self::aligned_alloc(page_bytes(), size)
    }

    #[cfg(all(feature = "replace-host-malloc", target_os = "linux"))]
    pub fn pvalloc(size: usize) -> *mut c_void {
        Self::valloc(size.checked_next_multiple_of(page_bytes()).unwrap_or(usize::MAX))
    }

    /// # Safety
    ///
    /// `out` can be written.
    pub unsafe fn posix_memalign(out: *mut *mut c_void, align: usize, size: usize) -> c_int {
        if !align.is_power_of_two() || align < size_of::<*mut c_void>() {
            return EINVAL;
        }
        let block = Self::or_error(Self::allocate(size, align), ENOMEM);
        if block.is_null() {
            return ENOMEM;
        }
        // SAFETY: `out` may be written.
        unsafe { out.write(block) };
        0
    }

    /// # Safety
    ///
    /// `block` is null, or as for `free_raw`.
    pub unsafe fn free(block: *mut c_void) {
        if let Some(block) = NonNull::new(block.cast()) {
            // A hook, a waker or a lock may set it.
            let number = R::SETS_ERRNO.then(|| errno::replace(0));
            // SAFETY: the block is given up.
            unsafe { Set::<D>::new().deallocate_raw(block) };
            number.map(errno::replace);
        }
    }

    /// # Safety
    ///
    /// `block` is null, or as for `realloc_raw`.
    pub unsafe fn realloc(block: *mut c_void, size: usize) -> *mut c_void {
        let Some(old) = NonNull::new(block.cast()) else { return Self::malloc(size) };
        if size == 0 {
            // SAFETY: the caller gives the block up.
            unsafe { Self::free(block) };
            return null_mut();
        }
        let layout = Set::<D>::new().layout_for(size, Self::align_for(size));
        // SAFETY: the block is the caller's, and is given up if this succeeds.
        unsafe {
            let kept = if R::ZEROES { Self::malloc_usable_size(block).min(size) } else { size };
            let resized = layout.and_then(|layout| Set::<D>::new().reallocate_raw(old, layout));
            Self::or_error(Self::zeroed_from(kept, or_null(resized).cast()), ENOMEM)
        }
    }

    /// # Safety
    ///
    /// `block` is null, or as for `free_raw`. It stays live.
    pub unsafe fn malloc_usable_size(block: *mut c_void) -> usize {
        let Some(block) = NonNull::new(block.cast()) else { return 0 };
        // SAFETY: the pointer is as for `free_raw`, and its block stays live.
        unsafe { Set::<D>::capacity_of(block) }.unwrap_or(0)
    }

    /// # Safety
    ///
    /// As for `realloc` and `with_errno`.
    pub unsafe fn realloc_with_errno(
        reent: *mut c_int,
        block: *mut c_void,
        size: usize,
    ) -> *mut c_void {
        // SAFETY: the block is the caller's, and is given up if this succeeds.
        unsafe {
            let resized = Self::realloc(block, size);
            if size == 0 && !block.is_null() { resized } else { Self::with_errno(reent, resized) }
        }
    }

    /// As `realloc_with_errno`, but a failure frees the block. newlib's own takes the null of a
    /// `realloc` to 0 bytes for a failure, and so frees twice.
    ///
    /// # Safety
    ///
    /// As for `realloc_with_errno`. The caller gives the block up.
    pub unsafe fn reallocf(reent: *mut c_int, block: *mut c_void, size: usize) -> *mut c_void {
        // SAFETY: the block is given up either way, and a failure left it live.
        unsafe {
            let resized = Self::realloc_with_errno(reent, block, size);
            if resized.is_null() && size > 0 {
                Self::free(block);
            }
            resized
        }
    }

    /// Passes on what one of newlib's `_r` functions got, and sets its `errno` if that is nothing.
    ///
    /// # Safety
    ///
    /// `reent` is null or newlib's `struct _reent`, whose first field is `errno`.
    pub unsafe fn with_errno(reent: *mut c_int, block: *mut c_void) -> *mut c_void {
        if block.is_null() && !reent.is_null() {
            // SAFETY: a `struct _reent` starts with its `errno`.
            unsafe { reent.write(ENOMEM) };
        }
        block
    }
}
