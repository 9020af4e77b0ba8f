//! The symbols that only firmware exports, among items that are named like their parameters.

#![no_std]
#![no_main]

#[macro_use]
#[path = "../../../../../tests/api/sets/hygiene/clashes.rs"]
mod clashes;

use core::ffi::c_void;

sets_among_clashes! {
    config: consts, #[pool_runtime::memory_pools(small = 16x2, c_api = "")];
}

unsafe extern "C" {
    fn _malloc_r(reent: *mut c_void, size: usize) -> *mut u8;
}

fn main() {
    // SAFETY: a null `reent` is allowed.
    let block = unsafe { _malloc_r(core::ptr::null_mut(), 10) };
    board::println!("{:?}, {}", config::category_of(block), config::memory());
}

board::main!(main);
