//! The example set without ECC: `new` and drop.

#![no_std]
#![no_main]

#[pool_runtime::memory_pools(small=8x64, medium=64x32, large=128x16, ecc = false)]
mod set {}

sizes::program!(sizes::keep(set::PoolBox::new(<sizes::Block>::uninit()).ok()));
