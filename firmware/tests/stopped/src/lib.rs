//! What the programs share with the debugger.

#![no_std]

use core::{hint::black_box, mem::MaybeUninit};

/// The debugger has a breakpoint here.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn stop_here() {
    black_box(());
}

/// Memory to add as a region, which starts at no round address. Each use gives other memory, once.
#[macro_export]
macro_rules! region {
    ($bytes:expr) => {{
        static mut MEMORY: [$crate::Byte; $bytes] = [$crate::Byte::uninit(); $bytes];
        // SAFETY: the program runs this line once.
        let memory = unsafe {
            core::slice::from_raw_parts_mut((&raw mut MEMORY).cast::<$crate::Byte>(), $bytes)
        };
        &mut memory[5..]
    }};
}

/// What a region is made of.
pub type Byte = MaybeUninit<u8>;

/// Prints a set's table under its module's name.
#[macro_export]
macro_rules! show {
    ($set:ident) => {
        board::println!("table {}\n{}\nend", stringify!($set), $set::Pools::status())
    };
}
