//! `c_api = ""` puts newlib on the set. There is no `_sbrk`, so this would not link if any of
//! newlib's own allocator were left.

#![no_std]
#![no_main]

use core::ffi::{CStr, c_char, c_int};

use board::println;
use pool_runtime::{memory_pools, pool_status};

#[memory_pools(strings = 32x4, heap = 4KiB, c_api = "")]
mod config {}

unsafe extern "C" {
    fn duplicate(text: *const c_char) -> *mut c_char;
    fn release(text: *mut c_char);
    safe fn exercise() -> c_int;
}

fn main() {
    // SAFETY: the copy is a C string until it is released.
    unsafe {
        let copy = duplicate(c"from newlib".as_ptr());
        println!(
            "strdup gave {:?} in {:?}",
            CStr::from_ptr(copy),
            config::category_of(copy.cast())
        );
        release(copy);
    }
    println!("first failed line: {}", exercise());
    println!("{}", pool_status!());
}

board::main!(main);
