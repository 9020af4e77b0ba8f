//! The way in to the C side of the tests.

use std::ffi::{CStr, CString, c_char};

/// A `struct api`: one allocator's functions. Only C makes one.
#[repr(C)]
pub struct Api {
    functions: [unsafe extern "C" fn(); 8],
}

type CheckInC = extern "C" fn(&Api) -> *const c_char;

fn run(check: CheckInC, api: &Api) {
    let failure = check(api);
    // SAFETY: a check returns null or a string literal.
    assert!(failure.is_null(), "{:?}", unsafe { CStr::from_ptr(failure) });
}

macro_rules! checks {
    ($($name:ident),* $(,)?) => {$(
        /// Runs the check of this name in `meanings.c`, and panics if it fails.
        pub fn $name(api: &Api) {
            unsafe extern "C" {
                safe fn $name(api: &Api) -> *const c_char;
            }
            run($name, api);
        }
    )*};
}

checks! {
    malloc_of_zero_is_a_block_of_its_own,
    blocks_suit_every_standard_type,
    calloc_zeroes_used_memory,
    sizes_that_overflow_are_refused,
    realloc_keeps_the_bytes,
    alignments_are_met,
    bad_alignments_are_refused,
    every_usable_byte_is_the_callers,
    bad_pointers_are_refused,
}

/// Runs `churn.lua`, which expects to run out of memory, and panics unless its result is right.
pub fn lua_churns(api: &Api) {
    unsafe extern "C" {
        fn run_lua(api: &Api, script: *const c_char, out: *mut c_char, room: usize);
    }
    let (script, mut out) = (CString::new(include_str!("churn.lua")).unwrap(), [0u8; 256]);
    // SAFETY: the script ends in a zero, and `out` has that much room.
    unsafe { run_lua(api, script.as_ptr(), out.as_mut_ptr().cast(), out.len()) };
    assert_eq!(
        CStr::from_bytes_until_nul(&out),
        Ok(c"Lua 5.4, 5800 records, 500 words, not enough memory")
    );
}
