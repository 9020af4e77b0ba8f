//! Counts instructions exactly. Every figure is printed as `key<TAB>value`.

#![no_std]

pub mod heaps;
pub mod locks;
pub mod peers;
pub mod replay;
pub mod sites;

use core::hint::black_box;

/// An operation under test. One signature for all makes the harness's share the same for all.
pub type Operation = fn(usize, usize, usize, usize) -> usize;

#[inline(never)]
fn count_with_harness(operation: Operation, arguments: [usize; 4]) -> (u32, usize) {
    let (operation, [a, b, c, d]) = black_box((operation, arguments));
    let start = board::now();
    let result = operation(a, b, c, d);
    let end = board::now();
    (board::instructions_between(start, end), result)
}

/// The instructions that a call takes more than an empty one, and its result.
pub fn count(operation: Operation, arguments: [usize; 4]) -> (u32, usize) {
    let (instructions, result) = count_with_harness(operation, arguments);
    (instructions - count_with_harness(|first, _, _, _| first, arguments).0, result)
}

/// A result that takes no instruction, for operations that have none.
#[inline(always)]
pub fn anything() -> usize {
    let anything;
    // SAFETY: it only names a register.
    unsafe {
        core::arch::asm!("/* {} */", out(reg) anything, options(nomem, nostack, preserves_flags, pure))
    };
    anything
}

/// Panics unless 100 `nop`s count 100.
pub fn calibrate() {
    fn nops(first: usize, _: usize, _: usize, _: usize) -> usize {
        // SAFETY: they do nothing.
        unsafe {
            core::arch::asm!(".rept 100", "nop", ".endr", options(nomem, nostack, preserves_flags))
        };
        first
    }
    (0..50).for_each(|_| assert_eq!(count(nops, [0; 4]).0, 100));
}

/// Counts of one kind of call.
#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub calls: u32,
    total: u32,
    pub worst: u32,
}

impl Counts {
    /// Counts one call, and returns its result.
    pub fn call(&mut self, operation: Operation, arguments: [usize; 4]) -> usize {
        let (instructions, result) = count(operation, arguments);
        self.add(instructions);
        result
    }

    pub fn add(&mut self, instructions: u32) {
        *self = self.and(Self { calls: 1, total: instructions, worst: instructions });
    }

    pub fn and(self, other: Self) -> Self {
        Self {
            calls: self.calls + other.calls,
            total: self.total + other.total,
            worst: self.worst.max(other.worst),
        }
    }

    pub fn mean(self) -> f32 {
        self.total as f32 / self.calls as f32
    }
}

/// Prints a figure under a key.
#[macro_export]
macro_rules! figure {
    ($value:expr, $($key:tt)*) => {
        board::println!("{}\t{:.4}", format_args!($($key)*), $value as f32)
    };
}
