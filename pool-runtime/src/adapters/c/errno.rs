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
