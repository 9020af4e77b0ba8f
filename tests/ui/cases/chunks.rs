// These only warn: a region that is added later may hold the chunks.
#![deny(deprecated)]

use pool_runtime::memory_pools;

#[memory_pools(a = 1KiBx8, heap = 4KiB, max_chunks = 2)]
mod literals {}

#[memory_pools(a = [[u8; 512]; 8], b = 64 x DEPTH, heap = 1 << 12, max_chunks = 1 + 1)]
mod constants {
    const DEPTH: usize = 100;
}

// These do not.
#[memory_pools(a = 1KiBx8, b = 16x8, heap = 4KiB, max_chunks = 2)]
mod one_fits {}

#[memory_pools(a = 1KiBx8, heap = 0, max_chunks = 2)]
mod added_regions_only {}

#[memory_pools(a = 1KiBx8, heap = 4KiB, max_chunks = 0)]
mod no_chunks {}

#[memory_pools(a = 1KiBx8, heap = 4KiB, max_chunks = 2)]
#[allow(deprecated)]
mod allowed {}

fn main() {}
