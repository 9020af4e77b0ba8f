use pool_runtime::memory_pools;

#[memory_pools(a = 8x4, debug = true { frame = 4 })]
mod misspelt {}

#[memory_pools(a = 8x4, debug = true { frames = 65 })]
mod too_deep {}

#[memory_pools(a = 8x4, debug = true { stack_table = 1MiB })]
mod too_large {}

#[memory_pools(a = 8x4, debug = true { fill = 0 })]
mod no_flag {}

#[memory_pools(a = 8x4, debug = false { fill = false })]
mod off {}

#[memory_pools(a = 8x4, debug = true { #[cfg(any())] frames = 1 })]
mod condition {}

fn main() {}
