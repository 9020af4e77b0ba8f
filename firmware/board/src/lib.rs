//! Start-up, printing, a timer and an instruction counter for the three emulated boards.

#![no_std]

#[cfg_attr(target_arch = "arm", path = "cortex.rs")]
#[cfg_attr(target_arch = "riscv32", path = "riscv.rs")]
mod arch;

use core::sync::atomic::{AtomicPtr, Ordering};

#[doc(hidden)]
pub use arch::runtime;
pub use arch::{instructions_between, now, stop_timer};
pub use semihosting::{print, println};

/// Runs `$main` at start-up, and ends the emulator when it returns or panics.
#[macro_export]
macro_rules! main {
    ($main:expr) => {
        #[unsafe(export_name = "main")]
        extern "C" fn start() -> ! {
            $crate::start();
            $main();
            $crate::exit(0)
        }

        #[panic_handler]
        fn panic(info: &core::panic::PanicInfo<'_>) -> ! {
            $crate::println!("{info}");
            $crate::exit(1)
        }
    };
}

#[doc(hidden)]
pub fn start() {
    arch::start();
}

/// Ends the emulator with this exit code.
pub fn exit(code: i32) -> ! {
    semihosting::process::exit(code)
}

static ON_TIMER: AtomicPtr<()> = AtomicPtr::new(core::ptr::null_mut());

/// Calls `handler` once from the timer's interrupt, in about so many instructions. The handler may
/// set the timer again.
pub fn set_timer(instructions: u32, handler: fn()) {
    ON_TIMER.store(handler as *mut (), Ordering::SeqCst);
    arch::arm_timer(instructions);
}

fn on_timer() {
    stop_timer();
    // SAFETY: the timer only runs after `set_timer` stored a `fn()`.
    let handler = unsafe { core::mem::transmute::<*mut (), fn()>(ON_TIMER.load(Ordering::SeqCst)) };
    handler();
}
