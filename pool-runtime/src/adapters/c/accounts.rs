//! Accounts for C. `include/pool_runtime.h` states their meanings.

use core::{
    ffi::{c_char, c_void},
    marker::PhantomData,
};

use super::diagnostics::fill;
use crate::{
    AccountStatus, layers::options::LayerOptions, platform::unwind::abort_on_panic, set::Set,
};

/// `struct pool_runtime_account`. Compiled callers know these offsets, so fields are only appended.
#[repr(C)]
struct CAccount {
    name: *const c_char,
    name_length: usize,
    used: usize,
    peak: usize,
    limit: usize,
    blocks: usize,
    failed: usize,
}

#[doc(hidden)]
pub struct CAccounts<D>(PhantomData<D>);

impl<D: LayerOptions> CAccounts<D> {
    /// # Safety
    ///
    /// `out` has `size` bytes that can be written.
    pub unsafe fn status(index: usize, out: *mut c_void, size: usize) -> usize {
        if index >= D::ACCOUNTS.len() {
            return 0;
        }
        let AccountStatus { name, used, peak, limit, blocks, failed } =
            abort_on_panic(|| Set::<D>::__account_status(index));
        let (name, name_length, limit) =
            (name.as_ptr().cast(), name.len(), limit.unwrap_or(usize::MAX));
        // SAFETY: `out` has those bytes.
        unsafe {
            fill(out, size, &CAccount { name, name_length, used, peak, limit, blocks, failed })
        }
    }
}

#[doc(hidden)]
#[macro_export]
#[collapse_debuginfo(no)]
macro_rules! __export_c_accounts {
    ($declared:ty, $prefix:literal) => {
        const _: () = {
            use ::core::{ffi::c_void, primitive::usize};

            #[unsafe(export_name = ::core::concat!($prefix, "account_enter"))]
            extern "C" fn account_enter(__index: usize) -> usize {
                $crate::Set::<$declared>::__enter_account(__index)
            }
            #[unsafe(export_name = ::core::concat!($prefix, "account_status"))]
            unsafe extern "C" fn account_status(
                __index: usize,
                __out: *mut c_void,
                __size: usize,
            ) -> usize {
                // SAFETY: the header's rules are the same.
                unsafe { $crate::__private::CAccounts::<$declared>::status(__index, __out, __size) }
            }
        };
    };
}
