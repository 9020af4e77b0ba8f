use pool_runtime::{memory_pools, pool_status};

#[memory_pools(small = 8x4)]
mod fast {}

#[memory_pools(large = 64x4)]
mod slow {}

fn main() {
    let _ = pool_status!();
}
