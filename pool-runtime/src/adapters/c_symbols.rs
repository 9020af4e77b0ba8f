//! The symbols that `c_api` exports. Each is written out, so that no caller of these macros can
//! choose a body, or more of a name than its prefix.
//!
//! Their debug information names this file, so that `symbolize` does not take them for the user's code.
//!
//! Parameters have reserved names: a user's `const size` would turn a plain `size` into a pattern.

#[doc(hidden)]
#[macro_export]
#[collapse_debuginfo(no)]
macro_rules! __export_c {
    ($declared:ty, $prefix:literal $(, $role:ident)?) => {
        const _: () = {
            use ::core::{
                ffi::{c_int, c_void},
                primitive::usize,
            };
            type C = $crate::__private::CApi<$declared $(, $crate::__private::roles::$role)?>;

            #[unsafe(export_name = ::core::concat!($prefix, "malloc"))]
            extern "C" fn malloc(__size: usize) -> *mut c_void {
                C::malloc(__size)
            }
            #[unsafe(export_name = ::core::concat!($prefix, "calloc"))]
            extern "C" fn calloc(__count: usize, __size: usize) -> *mut c_void {
                C::calloc(__count, __size)
            }
            #[unsafe(export_name = ::core::concat!($prefix, "aligned_alloc"))]
            extern "C" fn aligned_alloc(__align: usize, __size: usize) -> *mut c_void {
                C::aligned_alloc(__align, __size)
            }
            #[unsafe(export_name = ::core::concat!($prefix, "memalign"))]
            extern "C" fn memalign(__align: usize, __size: usize) -> *mut c_void {
                C::aligned_alloc(__align, __size)
            }
            #[unsafe(export_name = ::core::concat!($prefix, "posix_memalign"))]
            unsafe extern "C" fn posix_memalign(
                __out: *mut *mut c_void,
                __align: usize,
                __size: usize,
            ) -> c_int {
                // SAFETY: C's rules are the same.
                unsafe { C::posix_memalign(__out, __align, __size) }
            }
            #[unsafe(export_name = ::core::concat!($prefix, "realloc"))]
            unsafe extern "C" fn realloc(__block: *mut c_void, __size: usize) -> *mut c_void {
                // SAFETY: C's rules are the same.
                unsafe { C::realloc(__block, __size) }
            }
            #[unsafe(export_name = ::core::concat!($prefix, "free"))]
            unsafe extern "C" fn free(__block: *mut c_void) {
                // SAFETY: C's rules are the same.
                unsafe { C::free(__block) }
            }
            #[unsafe(export_name = ::core::concat!($prefix, "malloc_usable_size"))]
            unsafe extern "C" fn malloc_usable_size(__block: *mut c_void) -> usize {
                // SAFETY: C's rules are the same.
                unsafe { C::malloc_usable_size(__block) }
            }
        };
    };
}

// `c_api = ""`. On a PC it would put the whole test process on a firmware-sized heap.
pc_or_firmware! {
    {
        #[cfg(all(feature = "replace-host-malloc", target_os = "linux"))]
        #[doc(hidden)]
        #[macro_export]
        #[collapse_debuginfo(no)]
        macro_rules! __replace_libc {
            ($declared:ty) => {
                $crate::__export_c!($declared, "", HostLibc);
                // glibc's own would pass its blocks to our `free`, or ours to its own.
                const _: () = {
                    use ::core::{ffi::c_void, primitive::usize};
                    type C = $crate::__private::CApi<$declared, $crate::__private::roles::HostLibc>;

                    #[unsafe(export_name = "valloc")]
                    extern "C" fn valloc(__size: usize) -> *mut c_void {
                        C::valloc(__size)
                    }
                    #[unsafe(export_name = "pvalloc")]
                    extern "C" fn pvalloc(__size: usize) -> *mut c_void {
                        C::pvalloc(__size)
                    }
                    #[unsafe(export_name = "cfree")]
                    unsafe extern "C" fn cfree(__block: *mut c_void) {
                        // SAFETY: C's rules are the same.
                        unsafe { C::free(__block) }
                    }
                };
            };
        }

        #[cfg(all(feature = "replace-host-malloc", not(target_os = "linux")))]
        #[doc(hidden)]
        #[macro_export]
        #[collapse_debuginfo(no)]
        macro_rules! __replace_libc {
            ($declared:ty) => { $crate::__export_c!($declared, "", Libc); };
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
        #[collapse_debuginfo(no)]
        macro_rules! __replace_libc {
            ($declared:ty) => {
                $crate::__export_c!($declared, "", FirmwareLibc);
                // newlib's own `strdup` and stdio call these directly.
                const _: () = {
                    use ::core::{ffi::{c_int, c_void}, primitive::usize};
                    type C = $crate::__private::CApi<$declared, $crate::__private::roles::Libc>;
                    type Unreentrant = $crate::__private::CApi<$declared, $crate::__private::roles::FirmwareLibc>;

                    #[unsafe(export_name = "_malloc_r")]
                    unsafe extern "C" fn malloc_r(__reent: *mut c_int, __size: usize) -> *mut c_void {
                        // SAFETY: C's rules are the same.
                        unsafe { C::with_errno(__reent, C::malloc(__size)) }
                    }
                    #[unsafe(export_name = "_calloc_r")]
                    unsafe extern "C" fn calloc_r(__reent: *mut c_int, __count: usize, __size: usize) -> *mut c_void {
                        // SAFETY: C's rules are the same.
                        unsafe { C::with_errno(__reent, C::calloc(__count, __size)) }
                    }
                    #[unsafe(export_name = "_memalign_r")]
                    unsafe extern "C" fn memalign_r(__reent: *mut c_int, __align: usize, __size: usize) -> *mut c_void {
                        // SAFETY: C's rules are the same.
                        unsafe { C::with_errno(__reent, C::aligned_alloc(__align, __size)) }
                    }
                    #[unsafe(export_name = "_realloc_r")]
                    unsafe extern "C" fn realloc_r(__reent: *mut c_int, __block: *mut c_void, __size: usize) -> *mut c_void {
                        // SAFETY: C's rules are the same.
                        unsafe { C::realloc_with_errno(__reent, __block, __size) }
                    }
                    // These two share an object file in newlib, so both are replaced.
                    #[unsafe(export_name = "_reallocf_r")]
                    unsafe extern "C" fn reallocf_r(__reent: *mut c_int, __block: *mut c_void, __size: usize) -> *mut c_void {
                        // SAFETY: C's rules are the same.
                        unsafe { C::reallocf(__reent, __block, __size) }
                    }
                    #[unsafe(export_name = "reallocf")]
                    unsafe extern "C" fn reallocf(__block: *mut c_void, __size: usize) -> *mut c_void {
                        // SAFETY: C's rules are the same.
                        unsafe { Unreentrant::reallocf(::core::ptr::null_mut(), __block, __size) }
                    }
                    #[unsafe(export_name = "free_sized")]
                    unsafe extern "C" fn free_sized(__block: *mut c_void, _: usize) {
                        // SAFETY: C's rules are the same.
                        unsafe { C::free(__block) }
                    }
                    #[unsafe(export_name = "free_aligned_sized")]
                    unsafe extern "C" fn free_aligned_sized(__block: *mut c_void, _: usize, _: usize) {
                        // SAFETY: C's rules are the same.
                        unsafe { C::free(__block) }
                    }
                    #[unsafe(export_name = "_free_r")]
                    unsafe extern "C" fn free_r(_: *mut c_int, __block: *mut c_void) {
                        // SAFETY: C's rules are the same.
                        unsafe { C::free(__block) }
                    }
                    #[unsafe(export_name = "_malloc_usable_size_r")]
                    unsafe extern "C" fn malloc_usable_size_r(_: *mut c_int, __block: *mut c_void) -> usize {
                        // SAFETY: C's rules are the same.
                        unsafe { C::malloc_usable_size(__block) }
                    }
                };
            };
        }
    }
}
