//! `c_api = ""` on a PC. For the other half, run
//! `cargo test -p pool-c-tests --features replace-host-malloc --test empty_prefix`.

#![cfg(target_os = "linux")]

use std::{
    ffi::{CStr, c_char, c_void},
    hint::black_box,
};

use pool_c_tests::Api;
use pool_runtime::{memory_pools, pool_status};

#[memory_pools(odd = 12x64, small = 32x512, heap = 4MiB, c_api = "")]
mod config {}

unsafe extern "C" {
    safe static libc_api: Api;
    fn strdup(text: *const c_char) -> *mut c_char;
    fn free(block: *mut c_void);
}

#[test]
fn libc_and_std_use_the_set_only_with_the_feature() {
    let home = cfg!(feature = "replace-host-malloc").then_some(config::Category::Small);
    assert_eq!(config::category_of(black_box(vec![1u8; 20]).as_ptr()), home);
    // SAFETY: the text ends in a zero, and its copy is freed once, after its last use.
    unsafe {
        let copy = black_box(strdup(c"libc calls malloc itself".as_ptr()));
        assert_eq!(config::category_of(copy.cast()), home);
        assert_eq!(CStr::from_ptr(copy), c"libc calls malloc itself");
        free(copy.cast());
    }
}

#[cfg(not(feature = "replace-host-malloc"))]
#[test]
fn no_function_reaches_the_set() {
    // Between them these call all eight, and ask only what any libc does.
    pool_c_tests::calloc_zeroes_used_memory(&libc_api);
    pool_c_tests::alignments_are_met(&libc_api);
    pool_c_tests::every_usable_byte_is_the_callers(&libc_api);
    let status = pool_status!();
    assert_eq!(status.classes.map(|class| class.peak), [0; 2]);
    assert_eq!((status.heap.unwrap().peak, status.bad_frees), (0, 0));
}

#[cfg(feature = "replace-host-malloc")]
#[test]
fn the_whole_process_runs_on_the_set() {
    let checks = [
        pool_c_tests::malloc_of_zero_is_a_block_of_its_own,
        pool_c_tests::blocks_suit_every_standard_type,
        pool_c_tests::calloc_zeroes_used_memory,
        pool_c_tests::sizes_that_overflow_are_refused,
        pool_c_tests::realloc_keeps_the_bytes,
        pool_c_tests::alignments_are_met,
        pool_c_tests::bad_alignments_are_refused,
        pool_c_tests::every_usable_byte_is_the_callers,
    ];
    std::thread::scope(|scope| {
        checks.into_iter().for_each(|check| drop(scope.spawn(move || check(&libc_api))));
    });
    let status = pool_status!();
    assert!(status.heap.unwrap().peak > 15_000, "three blocks of 5000 bytes were held at once");
    assert_eq!((status.bad_frees, status.uncorrectable, config::Pools::check()), (0, 0, Ok(())));
}

#[cfg(feature = "replace-host-malloc")]
mod glibc {
    macro_rules! checks {
        ($($name:ident)*) => {$(
            #[test]
            fn $name() {
                unsafe extern "C" {
                    safe fn $name() -> std::ffi::c_int;
                }
                assert_eq!($name(), 0, "this line of glibc.c failed");
            }
        )*};
    }

    checks!(pages_are_ordinary_blocks errno_tells_of_failures_only children_can_allocate);
}
