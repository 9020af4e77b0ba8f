//! As `ecc`, with 64 KiB in the class that it uses.

#![no_std]
#![no_main]

#[pool_runtime::memory_pools(small=8x64, medium=64x1024, large=128x16)]
mod set {}

sizes::program!(sizes::keep(set::PoolBox::new(<sizes::Block>::uninit()).ok()));
