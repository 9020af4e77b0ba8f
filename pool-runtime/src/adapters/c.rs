//! C's allocation functions over a set. `include/pool_runtime.h` states their meanings.

#![allow(missing_docs, reason = "only the macro's expansion uses it")]

use core::{
    alloc::Layout,
    ffi::{c_int, c_void},
    marker::PhantomData,
    ptr::{NonNull, null_mut},
};

use super::{Raw, or_null};
use crate::set::{Declaration, Set};

/// The same in newlib, picolibc, glibc, musl, the BSDs and Windows.
const ENOMEM: c_int = 12;
const EINVAL: c_int = 22;

/// `_Alignof(max_align_t)`.
const MAX_ALIGN: usize = if cfg!(target_arch = "arm") { 8 } else { 16 };

/// Enough for any standard type that fits in `size` bytes, and no more, so that small classes serve
/// small requests.
#[inline]
fn align_for(size: usize) -> usize {
    1 << size.clamp(1, MAX_ALIGN).ilog2()
}

pub struct CApi<D>(PhantomData<D>);

impl<D: Declaration> CApi<D> {
    pub fn malloc(size: usize) -> *mut c_void {
        Self::aligned_alloc(1, size)
    }

    pub fn calloc(count: usize, size: usize) -> *mut c_void {
        let Some(bytes) = count.checked_mul(size) else { return null_mut() };
        let block = Self::malloc(bytes);
        if !block.is_null() {
            // SAFETY: the new block has that many bytes.
            unsafe { block.cast::<u8>().write_bytes(0, bytes) };
        }
        block
    }

    pub fn aligned_alloc(align: usize, size: usize) -> *mut c_void {
        let layout = Layout::from_size_align(size, align)
            .and_then(|layout| layout.align_to(align_for(size)));
        or_null(layout.ok().and_then(|layout| Raw::take(&Set::<D>::new(), layout))).cast()
    }

    /// # Safety
    ///
    /// `out` can be written.
    pub unsafe fn posix_memalign(out: *mut *mut c_void, align: usize, size: usize) -> c_int {
        if !align.is_power_of_two() || align < size_of::<*mut c_void>() {
            return EINVAL;
        }
        let block = Self::aligned_alloc(align, size);
        if block.is_null() {
            return ENOMEM;
        }
        // SAFETY: the caller vouches for `out`.
        unsafe { out.write(block) };
        0
    }

    /// # Safety
    ///
    /// `block` is null, or as for `free_raw`.
    pub unsafe fn free(block: *mut c_void) {
        if let Some(block) = NonNull::new(block.cast()) {
            // SAFETY: the caller's promise is the same.
            unsafe { Raw::give(&Set::<D>::new(), block) };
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
        let layout = Layout::from_size_align(size, align_for(size)).ok();
        // SAFETY: the caller's promise is the same.
        or_null(layout.and_then(|layout| unsafe { Set::<D>::new().retake(old, layout) })).cast()
    }

    /// # Safety
    ///
    /// `block` is null, or as for `free_raw`. It stays live.
    pub unsafe fn malloc_usable_size(block: *mut c_void) -> usize {
        // SAFETY: this size only asks.
        unsafe { Set::<D>::resize(block.addr(), usize::MAX, 1) }
            .map_or(0, |block| block.old_capacity)
    }

    /// Passes on what one of newlib's `_r` functions got, and sets its `errno` if that is nothing.
    ///
    /// # Safety
    ///
    /// `reent` is null or newlib's `struct _reent`, whose first field is `errno`.
    pub unsafe fn with_errno(reent: *mut c_int, block: *mut c_void) -> *mut c_void {
        if block.is_null() && !reent.is_null() {
            // SAFETY: the caller vouches for `reent`.
            unsafe { reent.write(ENOMEM) };
        }
        block
    }
}

/// Exports each function under its name, behind a prefix.
#[doc(hidden)]
#[macro_export]
macro_rules! __export_functions {
    ($declared:ty, $prefix:literal, $c:ident; $($name:ident($($argument:ident: $type:ty),*) -> $result:ty $body:block)*) => {
        const _: () = {
            use ::core::{ffi::{c_int, c_void}, primitive::usize};
            type $c = $crate::__private::CApi<$declared>;
            $(
                #[unsafe(export_name = ::core::concat!($prefix, ::core::stringify!($name)))]
                unsafe extern "C" fn $name($($argument: $type),*) -> $result {
                    // SAFETY: C's rules for each function are the ones that `CApi` asks for.
                    unsafe { $body }
                }
            )*
        };
    };
}

#[doc(hidden)]
#[macro_export]
macro_rules! __export_c {
    ($declared:ty, $prefix:literal) => {
        $crate::__export_functions! { $declared, $prefix, C;
            malloc(size: usize) -> *mut c_void { C::malloc(size) }
            calloc(count: usize, size: usize) -> *mut c_void { C::calloc(count, size) }
            realloc(block: *mut c_void, size: usize) -> *mut c_void { C::realloc(block, size) }
            free(block: *mut c_void) -> () { C::free(block) }
            aligned_alloc(align: usize, size: usize) -> *mut c_void { C::aligned_alloc(align, size) }
            memalign(align: usize, size: usize) -> *mut c_void { C::aligned_alloc(align, size) }
            posix_memalign(out: *mut *mut c_void, align: usize, size: usize) -> c_int {
                C::posix_memalign(out, align, size)
            }
            malloc_usable_size(block: *mut c_void) -> usize { C::malloc_usable_size(block) }
        }
    };
}

// `c_api = ""`. On a PC it would put the whole test process on a firmware-sized heap.
pc_or_firmware! {
    {
        #[cfg(feature = "replace-host-malloc")]
        #[doc(hidden)]
        #[macro_export]
        macro_rules! __replace_libc {
            ($declared:ty) => { $crate::__export_c!($declared, ""); };
        }

        #[cfg(not(feature = "replace-host-malloc"))]
        #[doc(hidden)]
        #[macro_export]
        macro_rules! __replace_libc {
            ($declared:ty) => {};
        }
    } else {
        #[doc(hidden)]
        #[macro_export]
        macro_rules! __replace_libc {
            ($declared:ty) => {
                $crate::__export_c!($declared, "");
                // newlib's own `strdup` and stdio call these directly.
                $crate::__export_functions! { $declared, "", C;
                    _malloc_r(reent: *mut c_int, size: usize) -> *mut c_void {
                        C::with_errno(reent, C::malloc(size))
                    }
                    _calloc_r(reent: *mut c_int, count: usize, size: usize) -> *mut c_void {
                        C::with_errno(reent, C::calloc(count, size))
                    }
                    _realloc_r(reent: *mut c_int, block: *mut c_void, size: usize) -> *mut c_void {
                        let resized = C::realloc(block, size);
                        if size == 0 { resized } else { C::with_errno(reent, resized) }
                    }
                    _memalign_r(reent: *mut c_int, align: usize, size: usize) -> *mut c_void {
                        C::with_errno(reent, C::aligned_alloc(align, size))
                    }
                    _free_r(_reent: *mut c_int, block: *mut c_void) -> () { C::free(block) }
                    _malloc_usable_size_r(_reent: *mut c_int, block: *mut c_void) -> usize {
                        C::malloc_usable_size(block)
                    }
                }
            };
        }
    }
}
