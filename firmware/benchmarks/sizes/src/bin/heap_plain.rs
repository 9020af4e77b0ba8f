//! A TLSF heap without ECC: alloc and free.

#![no_std]
#![no_main]

#[pool_runtime::memory_pools(heap = 4608, ecc = false)]
mod set {}

sizes::program!(sizes::keep(set::PoolBox::new(<sizes::Block>::uninit()).ok()));
