//! The symbols that `diagnostics = true` exports, written out as those in `c_symbols` are.

#[doc(hidden)]
#[macro_export]
#[collapse_debuginfo(no)]
macro_rules! __export_c_diagnostics {
    ($declared:ty, $prefix:literal) => {
        const _: () = {
            use ::core::{
                ffi::{c_char, c_int, c_void},
                primitive::usize,
            };
            type Diagnostics = $crate::__private::Diagnostics<$declared>;
            type Glue = $crate::__private::Glue<$declared>;

            #[unsafe(export_name = ::core::concat!($prefix, "status"))]
            unsafe extern "C" fn status(__out: *mut c_void, __size: usize) -> usize {
                // SAFETY: the header's rules are the same.
                unsafe { Diagnostics::status(__out, __size) }
            }
            #[unsafe(export_name = ::core::concat!($prefix, "class_status"))]
            unsafe extern "C" fn class_status(
                __position: usize,
                __out: *mut c_void,
                __size: usize,
            ) -> usize {
                // SAFETY: the header's rules are the same.
                unsafe { Diagnostics::class_status(__position, __out, __size) }
            }
            #[unsafe(export_name = ::core::concat!($prefix, "status_text"))]
            unsafe extern "C" fn status_text(__text: *mut c_char, __size: usize) -> usize {
                // SAFETY: the header's rules are the same.
                unsafe { Diagnostics::status_text(__text, __size) }
            }
            #[unsafe(export_name = ::core::concat!($prefix, "live_text"))]
            unsafe extern "C" fn live_text(__text: *mut c_char, __size: usize) -> usize {
                // SAFETY: the header's rules are the same.
                unsafe { Diagnostics::live_text(__text, __size) }
            }
            #[unsafe(export_name = ::core::concat!($prefix, "check"))]
            unsafe extern "C" fn check(__address: *mut usize) -> c_int {
                // SAFETY: the header's rules are the same.
                unsafe { Diagnostics::check(__address) }
            }
            #[unsafe(export_name = ::core::concat!($prefix, "scrub"))]
            extern "C" fn scrub(__budget_bytes: usize) -> c_int {
                Diagnostics::scrub(__budget_bytes)
            }

            #[unsafe(export_name = ::core::concat!($prefix, "glue_alloc"))]
            extern "C" fn glue_alloc(
                __size: usize,
                __align: usize,
                __caller: *const c_void,
            ) -> *mut c_void {
                Glue::alloc(__size, __align, __caller)
            }
            #[unsafe(export_name = ::core::concat!($prefix, "glue_release"))]
            unsafe extern "C" fn glue_release(
                __block: *mut c_void,
                __caller: *const c_void,
            ) -> c_int {
                // SAFETY: the header's rules are the same.
                unsafe { Glue::release(__block, __caller) }
            }
            #[unsafe(export_name = ::core::concat!($prefix, "glue_resize"))]
            unsafe extern "C" fn glue_resize(
                __block: *mut c_void,
                __size: usize,
                __align: usize,
                __caller: *const c_void,
            ) -> *mut c_void {
                // SAFETY: the header's rules are the same.
                unsafe { Glue::resize(__block, __size, __align, __caller) }
            }
            #[unsafe(export_name = ::core::concat!($prefix, "glue_status"))]
            unsafe extern "C" fn glue_status(__out: *mut c_void, __size: usize, __align: usize) {
                // SAFETY: the header's rules are the same.
                unsafe {
                    Diagnostics::status_at(::core::option::Option::Some(__align), __out, __size)
                };
            }
            #[unsafe(export_name = ::core::concat!($prefix, "glue_region"))]
            unsafe extern "C" fn glue_region(__start: *mut c_void, __size: usize) -> c_int {
                // SAFETY: the header's rules are the same.
                unsafe { Glue::add_region(__start, __size) }
            }
            #[unsafe(export_name = ::core::concat!($prefix, "glue_add"))]
            unsafe extern "C" fn glue_add(__counter: *mut usize, __amount: usize) -> usize {
                // SAFETY: the header's rules are the same.
                unsafe { Glue::add(__counter, __amount) }
            }
            #[unsafe(export_name = ::core::concat!($prefix, "glue_write"))]
            unsafe extern "C" fn glue_write(
                __write: unsafe extern "C" fn(*mut c_void, *const c_char, usize),
                __context: *mut c_void,
            ) {
                // SAFETY: the header's rules are the same.
                unsafe { Glue::write_status(__write, __context) }
            }
            #[unsafe(export_name = ::core::concat!($prefix, "glue_restart_peaks"))]
            extern "C" fn glue_restart_peaks() {
                Glue::restart_peaks()
            }
            #[unsafe(export_name = ::core::concat!($prefix, "glue_reset"))]
            unsafe extern "C" fn glue_reset() {
                // SAFETY: the header's rules are the same.
                unsafe { Glue::reset() }
            }
        };
    };
}
