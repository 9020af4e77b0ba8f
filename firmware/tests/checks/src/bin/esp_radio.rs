//! All that `esp_radio_malloc!` exports. The RV32IMC board has the ESP32-C3's instruction set.

#![no_std]
#![no_main]

#[path = "../../../../../tests/c/tests/esp_radio/calls.rs"]
mod calls;

use board::println;
use calls::{Family, INTERNAL, config::Pools};

/// The macro, among items that are named like its parameters and its types.
#[allow(dead_code, non_camel_case_types, non_upper_case_globals, reason = "only the names matter")]
mod clashes {
    const size: () = ();
    const count: () = ();
    const block: () = ();
    struct usize;
    struct u32;
    type c_void = super::Pools;

    pool_runtime::esp_radio_malloc!(c_void);
}

unsafe extern "C" {
    safe fn malloc(size: usize) -> *mut u8;
    safe fn calloc(count: u32, size: usize) -> *mut u8;
    fn realloc(block: *mut u8, size: usize) -> *mut u8;
    fn free(block: *mut u8);
}

fn main() {
    let plain = Family { malloc, calloc, realloc, free };
    let families = [
        ("plain", plain),
        ("internal", INTERNAL),
        ("internal, with `free`", Family { free, ..INTERNAL }),
        ("plain, with `free_internal`", Family { free: INTERNAL.free, ..plain }),
    ];
    for (name, family) in families {
        calls::keeps_the_meanings_of_c(family);
        println!("{name}: {} bytes left in use", Pools::status().heap.unwrap().used);
    }
    calls::free_bytes_cover_classes_chunks_and_heap();
    println!("{:?}", Pools::check());
}

board::main!(main);
