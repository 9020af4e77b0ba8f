//! A TLSF heap without ECC as the global allocator.

#![no_std]
#![no_main]

#[pool_runtime::memory_pools(heap = 16KiB, ecc = false)]
mod set {}

#[global_allocator]
static ALLOCATOR: set::Pools = set::Pools::new();

global_sizes::program!();
