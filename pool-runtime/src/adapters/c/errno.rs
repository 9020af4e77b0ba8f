//! C's error numbers.

pub(super) use numbers::{EINVAL, ENOMEM};

pc_or_firmware! {
    {
        #[cfg(not(windows))]
        use libc as numbers;
        #[cfg(windows)]
        use traditional as numbers;
    } else {
        use traditional as numbers;
    }
}

/// The same in newlib, picolibc and Windows.
#[allow(dead_code, reason = "other systems have their own")]
mod traditional {
    pub(crate) const ENOMEM: core::ffi::c_int = 12;
    pub(crate) const EINVAL: core::ffi::c_int = 22;
}

#[cfg(target_os = "wasi")]
const _: () = assert!(ENOMEM == 48 && EINVAL == 28, "these are fixed by WASI's specification");

/// Sets this thread's `errno`, and returns what it was.
#[cfg(target_os = "linux")]
pub(super) fn replace(number: core::ffi::c_int) -> core::ffi::c_int {
    // SAFETY: the address is this thread's own, and is valid while the thread runs.
    unsafe { libc::__errno_location().replace(number) }
}

/// Elsewhere `errno` is left alone.
#[cfg(not(target_os = "linux"))]
pub(super) fn replace(number: core::ffi::c_int) -> core::ffi::c_int {
    number
}
