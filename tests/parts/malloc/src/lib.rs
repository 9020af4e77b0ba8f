//! The exported C functions, as a library to preload in place of glibc's. Each process that has it
//! ends with a line about the set.

use std::ffi::c_char;

use pool_runtime::memory_pools;

#[memory_pools(
    small = 16x256,
    medium = 64x256,
    heap = 64MiB,
    c_api = "",
    #[cfg(not(feature = "ecc"))] ecc = false,
)]
mod config {}

extern "C" fn assert_libc_uses_the_set() {
    unsafe extern "C" {
        fn strdup(text: *const c_char) -> *mut c_char;
    }
    // SAFETY: the text ends in a zero.
    let copy = std::hint::black_box(unsafe { strdup(c"kept".as_ptr()) });
    assert!(config::category_of(copy.cast()).is_some(), "glibc still uses its own `malloc`");
}

extern "C" fn report() {
    let status = config::Pools::status();
    let faults = status.bad_frees + status.corrected + status.uncorrectable;
    // One write, so that the lines of two processes do not mix.
    let line = format!("set: {faults} faults, check {:?}\n", config::Pools::check());
    eprint!("{line}");
}

#[used]
// SAFETY: the section holds pointers to functions that take nothing.
#[unsafe(link_section = ".init_array")]
static AT_START: extern "C" fn() = assert_libc_uses_the_set;

#[used]
// SAFETY: as above.
#[unsafe(link_section = ".fini_array")]
static AT_EXIT: extern "C" fn() = report;
