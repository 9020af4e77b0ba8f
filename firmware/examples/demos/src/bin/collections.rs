//! One attribute as the global allocator: `Vec`, `String` and `BTreeMap`, with no set-up call.

#![no_std]
#![no_main]

extern crate alloc;

use alloc::{collections::BTreeMap, format, string::String, vec::Vec};

use board::println;
use pool_runtime::{memory_pools, pool_status};

#[memory_pools(small = 16x8, medium = 64x4, heap = 6KiB, max_chunks = 4)]
mod config {}

#[global_allocator]
static ALLOCATOR: config::Pools = config::Pools::new();

fn main() {
    let names: Vec<String> = (1..=20).map(|n| format!("node-{}", n * n % 7)).collect();
    let mut counts = BTreeMap::<&str, u32>::new();
    for name in &names {
        *counts.entry(name).or_default() += 1;
    }
    println!("{counts:?}");
    println!("{}", pool_status!());
    println!("100 KB more: {:?}", Vec::<u8>::new().try_reserve(100_000).map_err(drop));

    drop(counts);
    drop(names);
    println!("{} chunks returned", config::Pools::trim());
    println!("{}", pool_status!());
}

board::main!(main);
