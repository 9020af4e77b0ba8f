//! As `heap_plain`, with two such sets.

#![no_std]
#![no_main]

#[pool_runtime::memory_pools(heap = 4608, ecc = false)]
mod first {}

#[pool_runtime::memory_pools(heap = 4608, ecc = false)]
mod second {}

sizes::program! {
    sizes::keep(first::PoolBox::new(<sizes::Block>::uninit()).ok());
    sizes::keep(second::PoolBox::new(<sizes::Block>::uninit()).ok());
}
