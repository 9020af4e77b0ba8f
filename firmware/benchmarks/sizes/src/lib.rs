//! Each program here is weighed against `baseline`. None is run.

#![no_std]

use core::mem::MaybeUninit;

pub use board::runtime;

/// Storing the value is left out.
pub type Block<const BYTES: usize = 64> = MaybeUninit<[u8; BYTES]>;

/// Keeps the optimiser from removing an allocation, then drops it.
#[inline(always)]
pub fn keep<T>(value: T) {
    drop(core::hint::black_box(value));
}

/// A program that does only this.
#[macro_export]
macro_rules! program {
    ($($body:tt)*) => {
        #[unsafe(export_name = "main")]
        extern "C" fn start() -> ! {
            { $($body)* }
            loop {
                core::hint::spin_loop();
            }
        }
    };
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    loop {
        core::hint::spin_loop();
    }
}
