//! Start-up, printing and the second core, on an RP2040 and on two Cortex-M33s.

#![no_std]

// Of the two, only the Cortex-M33 has an atomic swap.
#[cfg_attr(target_has_atomic = "32", path = "m33.rs")]
#[cfg_attr(not(target_has_atomic = "32"), path = "rp2040.rs")]
mod chip;

use core::sync::atomic::{
    AtomicU32,
    Ordering::{Acquire, Relaxed, Release},
};

pub use chip::*;
pub use cortex_m_rt::entry;

/// After so many turns of a loop with no progress, a core gives up.
const PATIENCE: u32 = 300_000;

/// Prints a line.
#[macro_export]
macro_rules! println {
    ($($text:tt)*) => { $crate::print_line(format_args!($($text)*)) };
}

/// Makes a function core 0's program, which passes if that returns.
#[macro_export]
macro_rules! main {
    ($main:ident) => {
        #[$crate::entry]
        fn start() -> ! {
            $crate::init();
            $main();
            $crate::exit(true)
        }
    };
}

/// Spins until the other core makes `condition` true, and panics if it never does.
#[track_caller]
pub fn wait_until(mut condition: impl FnMut() -> bool) {
    for _ in 0..PATIENCE {
        // First, as under QEMU only this gives core 1 a turn.
        core::hint::spin_loop();
        if condition() {
            return;
        }
    }
    panic!("the other core has stalled");
}

/// Returns once both cores have called it equally often.
#[track_caller]
pub fn meet() {
    static ARRIVALS: [AtomicU32; 2] = [const { AtomicU32::new(0) }; 2];
    let count = increment(&ARRIVALS[core()]);
    wait_until(|| ARRIVALS[1 - core()].load(Acquire) >= count);
}

/// For a count that only one core writes, as the RP2040 has no atomic add. Returns the new value.
pub fn increment(count: &AtomicU32) -> u32 {
    let next = count.load(Relaxed) + 1;
    count.store(next, Release);
    next
}

#[panic_handler]
fn panic(info: &core::panic::PanicInfo) -> ! {
    match info.location() {
        Some(place) => println!("fault on core {}: {} ({place})", core(), info.message()),
        None => println!("fault on core {}: {}", core(), info.message()),
    }
    exit(false)
}

#[cortex_m_rt::exception]
unsafe fn HardFault(frame: &cortex_m_rt::ExceptionFrame) -> ! {
    panic!("a hard fault at {:#x}", frame.pc())
}
