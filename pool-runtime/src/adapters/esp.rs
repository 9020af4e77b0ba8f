//! The allocator functions that `esp-radio`, `esp-rtos` and Espressif's C libraries link against.

#![allow(missing_docs, reason = "only the macro's expansion uses it")]

use core::{
    ffi::c_void,
    marker::PhantomData,
    ptr::{NonNull, null_mut},
};

use super::{
    RawAllocator,
    c::{CApi, roles::Libc},
    or_null,
};
use crate::{
    PoolSet,
    set::{Class, SetOf},
};

/// All that the radio asks of the `_internal` functions. C's 16 would skip most classes.
const ALIGN: usize = 4;

/// Gives `esp-radio` and `esp-rtos` their memory from a set, in place of `esp-alloc`.
///
/// **Turn off `esp-radio`'s default features**, and leave the feature `esp-alloc` of `esp-rtos` off.
/// With either, the program still links, but takes some of its memory from `esp-alloc`'s heap, which
/// is empty. The project in `examples/esp32c3` has a linker script that makes this an error.
///
/// ```
/// #[pool_runtime::memory_pools(small = 32x64, heap = 96KiB)]
/// mod config {}
///
/// pool_runtime::esp_radio_malloc!(config::Pools);
/// # fn main() {}
/// ```
///
/// | Exports | Meaning |
/// |---|---|
/// | `malloc`, `calloc`, `realloc`, `free` | As under `c_api = ""`, but not zeroed. Only on bare metal, so a PC keeps its own |
/// | `malloc_internal`, `calloc_internal`, `realloc_internal`, `free_internal` | The same on the same set, aligned to 4 bytes |
/// | `get_free_internal_heap_size` | The free bytes of the classes and the heap together, less the reserves |
///
/// The radio expects on-chip RAM, so give this set no region in PSRAM. It also needs a
/// `#[global_allocator]`, which may be the same set. Nothing else in the program may have these
/// names, so no set can have `c_api = ""`.
#[macro_export]
#[collapse_debuginfo(no)]
macro_rules! esp_radio_malloc {
    // Parameters have reserved names: a user's `const size` would turn a plain `size` into a pattern.
    ($pools:ty $(,)?) => {
        const _: () = {
            // Outside the next block, whose names would hide the user's.
            type __Esp = $crate::__private::EspApi<$pools>;

            const _: () = {
                use ::core::{
                    ffi::c_void,
                    primitive::{u32, usize},
                };

                #[cfg(target_os = "none")]
                #[unsafe(no_mangle)]
                extern "C" fn malloc(__size: usize) -> *mut c_void {
                    __Esp::malloc(__size)
                }
                #[cfg(target_os = "none")]
                #[unsafe(no_mangle)]
                extern "C" fn calloc(__count: usize, __size: usize) -> *mut c_void {
                    __Esp::calloc(__count, __size)
                }
                #[cfg(target_os = "none")]
                #[unsafe(no_mangle)]
                unsafe extern "C" fn realloc(__block: *mut c_void, __size: usize) -> *mut c_void {
                    // SAFETY: C's rules are the same.
                    unsafe { __Esp::realloc(__block, __size) }
                }
                #[cfg(target_os = "none")]
                #[unsafe(no_mangle)]
                unsafe extern "C" fn free(__block: *mut c_void) {
                    // SAFETY: C's rules are the same.
                    unsafe { __Esp::free(__block) }
                }
                #[unsafe(no_mangle)]
                extern "C" fn malloc_internal(__size: usize) -> *mut c_void {
                    __Esp::malloc_internal(__size)
                }
                #[unsafe(no_mangle)]
                extern "C" fn calloc_internal(__count: u32, __size: usize) -> *mut c_void {
                    __Esp::calloc_internal(__count, __size)
                }
                #[unsafe(no_mangle)]
                unsafe extern "C" fn realloc_internal(
                    __block: *mut c_void,
                    __size: usize,
                ) -> *mut c_void {
                    // SAFETY: C's rules are the same.
                    unsafe { __Esp::realloc_internal(__block, __size) }
                }
                #[unsafe(no_mangle)]
                unsafe extern "C" fn free_internal(__block: *mut c_void) {
                    // SAFETY: C's rules are the same.
                    unsafe { __Esp::free(__block) }
                }
                #[unsafe(no_mangle)]
                extern "C" fn get_free_internal_heap_size() -> usize {
                    __Esp::free_bytes()
                }
            };
        };
    };
}

/// One set serves both families, as the radio passes blocks from `malloc_internal` to `free`.
pub struct EspApi<S>(PhantomData<S>);

impl<S: PoolSet> EspApi<S> {
    pub fn malloc(size: usize) -> *mut c_void {
        CApi::<S::__Declared, Libc>::malloc(size)
    }

    pub fn calloc(count: usize, size: usize) -> *mut c_void {
        CApi::<S::__Declared, Libc>::calloc(count, size)
    }

    /// # Safety
    ///
    /// `block` is null, or as for `realloc_raw`.
    pub unsafe fn realloc(block: *mut c_void, size: usize) -> *mut c_void {
        // SAFETY: the block is null or the caller's, and is given up if this succeeds.
        unsafe { CApi::<S::__Declared, Libc>::realloc(block, size) }
    }

    /// # Safety
    ///
    /// `block` is null, or as for `free_raw`.
    pub unsafe fn free(block: *mut c_void) {
        // SAFETY: the block is null, or is given up.
        unsafe { CApi::<S::__Declared>::free(block) }
    }

    pub fn malloc_internal(size: usize) -> *mut c_void {
        CApi::<S::__Declared>::aligned_alloc(ALIGN, size)
    }

    pub fn calloc_internal(count: u32, size: usize) -> *mut c_void {
        // A product that overflows is too large for any layout.
        let bytes = size.saturating_mul(count as usize);
        let block = Self::malloc_internal(bytes);
        if !block.is_null() {
            // SAFETY: the new block has that many bytes.
            unsafe { block.cast::<u8>().write_bytes(0, bytes) };
        }
        block
    }

    /// # Safety
    ///
    /// As for `realloc`.
    pub unsafe fn realloc_internal(block: *mut c_void, size: usize) -> *mut c_void {
        let Some(old) = NonNull::new(block.cast()) else { return Self::malloc_internal(size) };
        if size == 0 {
            // SAFETY: the caller gives the block up.
            unsafe { Self::free(block) };
            return null_mut();
        }
        let set = SetOf::<S>::new();
        // SAFETY: the block is the caller's, and is given up if this succeeds.
        let resize = |layout| unsafe { set.reallocate_raw(old, layout) };
        or_null(set.layout_for(size, ALIGN).and_then(resize)).cast()
    }

    /// A chunk counts as used in the heap, so its free blocks are counted once.
    pub fn free_bytes() -> usize {
        let status = S::status();
        let classes = Class::<S::__Declared>::all().zip(status.classes.as_ref());
        classes.fold(status.heap.map_or(0, |heap| heap.free), |sum, (class, figures)| {
            sum.saturating_add(class.free_by_size(figures).saturating_mul(figures.block_size))
        })
    }
}
