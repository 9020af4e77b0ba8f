//! A set with its own lock records in firmware that has no `critical-section` to link.

#![no_std]
#![no_main]

extern crate alloc;

use alloc::boxed::Box;
use core::{arch::asm, hint::black_box};

use semihosting::{println, process::exit};

#[pool_runtime::memory_pools(heap = 1KiB, lock = crate::Alone, record = crate::log)]
mod config {}

#[global_allocator]
static ALLOCATOR: config::Pools = config::Pools::new();

struct Alone;

// SAFETY: there is one core, and no interrupt is enabled.
unsafe impl pool_runtime::Lock for Alone {
    fn with<R>(f: impl FnOnce() -> R) -> R {
        f()
    }
}

fn log(_: pool_runtime::Record) {
    println!("record");
}

#[cortex_m_rt::entry]
fn main() -> ! {
    let early = black_box(Box::new(1));
    // SAFETY: it only masks interrupts, as a logger's frame would.
    unsafe { asm!("cpsid i") };
    drop(early);
    println!("end of the frame");
    // SAFETY: nothing relies on the mask.
    unsafe { asm!("cpsie i") };
    config::Pools::flush_records();
    exit(0)
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    exit(1)
}
