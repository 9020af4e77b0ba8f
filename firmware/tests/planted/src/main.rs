//! Plants each kind of bug in each kind of collection. A line of the output starts with the name that the
//! guilty line has in its comment.

#![cfg_attr(target_os = "none", no_std, no_main)]

extern crate alloc;

#[cfg(target_os = "none")]
mod rubbish;

use alloc::{boxed::Box, collections::BTreeMap, string::ToString, vec::Vec};
use core::{hint::black_box, ptr};

#[cfg(target_os = "none")]
use board::println;

use crate::config::Pools;

#[pool_runtime::memory_pools(small = 16x8, #[cfg(target_os = "none")] heap = 3KiB, #[cfg(not(target_os = "none"))] heap = 64KiB, debug = true)]
mod config {}

#[global_allocator]
static ALLOCATOR: Pools = Pools::new();

fn flip(address: usize) {
    let byte = ptr::with_exposed_provenance_mut::<u8>(address);
    // SAFETY: this is the bug under test. The byte is in the set's memory.
    unsafe { byte.write_volatile(!byte.read_volatile()) };
}

fn show(name: &str, bug: &str) {
    println!("{name}: {bug}: {}", Pools::check().expect_err(bug));
}

fn plant<T>(name: &str, take: fn() -> T) {
    let mark = Pools::mark();
    let owner = take();
    let block = Pools::live_since(mark).min_by_key(|block| block.serial).expect("it took a block");
    println!("{name}: leak: {}", Pools::live_since(mark));
    flip(block.address - 1);
    show(name, "underrun");
    flip(block.address + block.size);
    show(name, "overrun");
    drop(owner); // line: drop
    flip(block.address + 2);
    show(name, "stale write");
}

fn plant_all() {
    plant("vector", || {
        let mut numbers = Vec::new();
        for number in 0..black_box(9u32) {
            numbers.push(number); // line: vector
        }
        numbers
    });
    plant("string", || {
        black_box(black_box(1.5f32.to_bits()).to_string()) // line: string
    });
    plant("box", || {
        black_box(Box::new([1u8; 12])) // line: box
    });
    plant("map", || {
        let mut map = BTreeMap::new();
        map.insert(black_box(1u8), 2u8); // line: map
        black_box(map)
    });
    plant("json", || {
        black_box(serde_json::from_str::<Vec<u16>>(black_box("[1, 2, 3]"))) // line: json
    });
}

#[cfg(target_os = "none")]
fn main() {
    use core::sync::atomic::{AtomicBool, Ordering::SeqCst};
    static IS_DONE: AtomicBool = AtomicBool::new(false);
    plant_all();
    board::set_timer(100, || {
        plant_all();
        IS_DONE.store(true, SeqCst);
    });
    while !IS_DONE.load(SeqCst) {
        core::hint::spin_loop();
    }
    rubbish::walk_from_each_value();
}

#[cfg(target_os = "none")]
board::main!(main);

/// A thread stands in for the interrupt.
#[cfg(not(target_os = "none"))]
fn main() {
    // This takes the buffer of standard output.
    println!();
    plant_all();
    std::thread::spawn(plant_all).join().unwrap();
}
