//! Three pools from one attribute.

use pool_runtime::{memory_pools, pool_status};

#[memory_pools(small=8x64, medium=64x32, large=128x16)]
mod config {}
use config::PoolBox;

fn main() {
    let reading = PoolBox::new([0u16; 20]).unwrap(); // 40 bytes: a `medium` block
    println!("{}", pool_status!());
    drop(reading);
}
