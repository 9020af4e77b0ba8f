//! As `ecc`, with ten more boxed types.

#![no_std]
#![no_main]

#[pool_runtime::memory_pools(small=8x64, medium=64x32, large=128x16)]
mod set {}

macro_rules! boxes {
    ($($bytes:literal)*) => { $(sizes::keep(set::PoolBox::new(sizes::Block::<$bytes>::uninit()).ok());)* };
}

sizes::program!(boxes!(64 12 16 20 24 28 32 36 40 44 48););
