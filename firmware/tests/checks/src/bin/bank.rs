//! `static_memory!` in a second bank, whatever that bank holds at start-up.

#![no_std]
#![no_main]

use core::{hint::black_box, ptr};

use board::println;
use pool_runtime::{memory_pools, static_memory};

#[memory_pools(heap = 0)]
mod config {}

unsafe extern "C" {
    /// The end of the main RAM. On every board the second bank is above it.
    static _stack_start: u8;
    static mut __sbank2: u8;
    static mut __ebank2: u8;
}

fn main() {
    // The compiler takes two symbols to have two addresses.
    let (start, end) = black_box(((&raw mut __sbank2).addr(), (&raw mut __ebank2).addr()));
    // SAFETY: nothing in the section is in use yet.
    unsafe { ptr::with_exposed_provenance_mut::<u8>(start).write_bytes(0xFF, end - start) };

    let take = || static_memory!(1_024, section = unsafe(".bank2"));
    let memory = take().unwrap();
    assert!(memory.as_ptr().addr() == start && start >= (&raw const _stack_start).addr());
    println!("{} bytes of a section of {}, again: {:?}", memory.len(), end - start, take());

    config::Pools::add_region(memory).unwrap();
    let block = config::PoolBox::new([7u8; 500]).unwrap();
    println!("a block is in the bank: {}", (start..end).contains(&block.as_ptr().addr()));
}

board::main!(main);
