//! Gives the heap all the RAM that the statics and the stack leave.

#![no_std]
#![no_main]

extern crate alloc;

use alloc::vec;
use core::{hint::black_box, mem::MaybeUninit, ptr, slice};

use board::println;
use pool_runtime::memory_pools;

#[memory_pools(small = 16x8, heap = 0)]
mod config {}

#[global_allocator]
static ALLOCATOR: config::Pools = config::Pools::new();

/// Nothing stops a stack that grows past this, so measure yours and leave a margin.
const STACK_BYTES: usize = 4 * 1024;

// `cortex-m-rt` and `riscv-rt` both define these.
unsafe extern "C" {
    /// The end of the statics.
    static __sheap: u8;
    /// The stack grows down from here.
    static _stack_start: u8;
}

/// # Safety
///
/// Call it once. The stack is above the statics in the same bank, and stays within `STACK_BYTES`.
unsafe fn unused_ram() -> &'static mut [MaybeUninit<u8>] {
    let start = (&raw const __sheap).addr();
    let end = (&raw const _stack_start).addr() - STACK_BYTES;
    let bytes = end.checked_sub(start).expect("the statics leave room for the stack");
    // SAFETY: the linker put nothing there, and the caller vouches for the stack.
    unsafe { slice::from_raw_parts_mut(ptr::with_exposed_provenance_mut(start), bytes) }
}

fn main() {
    // SAFETY: this is the only call, and the board's memory map has the usual order.
    let memory = unsafe { unused_ram() };
    let bytes = memory.len();
    config::Pools::add_region(memory).unwrap();

    let samples = black_box(vec![7u8; bytes / 10 * 9]);
    println!("one vector holds nine tenths of it: {}", samples.iter().all(|&sample| sample == 7));
    println!("check: {:?}", config::Pools::check());
}

board::main!(main);
