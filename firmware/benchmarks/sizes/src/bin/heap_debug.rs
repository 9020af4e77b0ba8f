//! A TLSF heap with `debug`: alloc and free.

#![no_std]
#![no_main]

#[pool_runtime::memory_pools(heap = 4608, debug = true)]
mod set {}

sizes::program!(sizes::keep(set::PoolBox::new(<sizes::Block>::uninit()).ok()));
