//! One small job for a global allocator. Each program here runs it on a different one.

#![no_std]

extern crate alloc;

mod stack;

use alloc::{boxed::Box, vec::Vec};
use core::hint::black_box;

/// The boxes fit the classes, and the vector grows through both of them into the heap.
fn use_vec_and_box() {
    let (small, medium) = (Box::new(1u32), Box::new([2u32; 12]));
    let mut samples = Vec::new();
    while samples.len() < 200 {
        samples.push(*small + medium[0]);
    }
    black_box(&samples);
}

/// Runs the allocator's set-up and the job, then ends the emulator.
pub fn run(set_up: fn()) -> ! {
    if cfg!(feature = "report-stack") {
        let bytes = stack::peak_bytes(set_up).max(stack::peak_bytes(use_vec_and_box));
        board::println!("{bytes}");
    } else {
        set_up();
        use_vec_and_box();
    }
    board::exit(0)
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    board::exit(1)
}
