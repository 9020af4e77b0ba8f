//! A box that was taken by name goes back to that class. Without ECC, an optimised drop checks its
//! block's range only once there has been such a request, which the PC's dev builds cannot show.

#![no_std]
#![no_main]

use board::println;

#[pool_runtime::memory_pools(small = 8x2, large = 64x2, ecc = false)]
mod set {}
use set::{Category, PoolBox, Pools};

fn show(when: &str) {
    println!("{when}: {:?} used", Pools::status().classes.map(|class| class.used));
}

fn main() {
    let by_size = PoolBox::new(1u32).unwrap();
    let by_name = PoolBox::new_in(2u32, Category::Large).unwrap();
    show("both live");
    drop(by_name);
    show("the one by name dropped");
    drop(by_size);
    show("both dropped");
    Pools::check().unwrap();
}

board::main!(main);
