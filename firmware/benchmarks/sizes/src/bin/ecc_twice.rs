//! As `ecc`, with two such sets.

#![no_std]
#![no_main]

#[pool_runtime::memory_pools(small=8x64, medium=64x32, large=128x16)]
mod first {}

#[pool_runtime::memory_pools(small=8x64, medium=64x32, large=128x16)]
mod second {}

sizes::program! {
    sizes::keep(first::PoolBox::new(<sizes::Block>::uninit()).ok());
    sizes::keep(second::PoolBox::new(<sizes::Block>::uninit()).ok());
}
