#[pool_runtime::memory_pools(small = 8x4, ecc = false)]
mod config {}

fn main() {
    let _ = config::EccBox::new(1u32);
}
