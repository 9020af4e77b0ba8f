//! As `ecc`, with a status that is never formatted.

#![no_std]
#![no_main]

#[pool_runtime::memory_pools(small=8x64, medium=64x32, large=128x16)]
mod set {}

sizes::program! {
    sizes::keep(set::PoolBox::new(<sizes::Block>::uninit()).ok());
    sizes::keep(pool_runtime::pool_status!());
}
