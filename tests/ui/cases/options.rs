use pool_runtime::memory_pools;

#[memory_pools(a = 8x4, spil = true, ECC = false, heap_size = 4KiB, max_chunk = 2, alignment = 32)]
mod misspelt {}

#[memory_pools(a = 8x4, verbose = true, hook = crate::report, prefix = "pool_")]
mod unknown {}

#[memory_pools(a = 8x4, ecc = off, wait = 1, heap = 64KB, fit = worst, lock = 3, on_event = |_| ())]
mod values {}

#[memory_pools(a = 8x4, heap = 16 KiB, align = 2 * 1KiB, max_chunks = 1 2)]
mod expressions {}

#[memory_pools(a = 8x4, ecc = false, ecc = true, spill)]
mod twice_and_bare {}

#[memory_pools(a = 8x4, max_chunks = 2, fit = best)]
mod no_heap {}

#[memory_pools(heap = 1KiB, wait = true)]
mod no_class {}

#[memory_pools(a = 8x4, section = ".dma", c_api = pool_)]
mod unquoted {}

#[memory_pools(a = 8x4, section = unsafe(".dma, \"ax\""), c_api = "my-pool")]
mod punctuation {}

#[memory_pools(a = 8x4, section = unsafe(".text.fast"), c_api = "2nd_")]
mod code_and_digit {}

#[memory_pools(a = 8x4, section = unsafe(""))]
mod empty_section {}

#[memory_pools(a = 8x4)]
struct NoModule;

#[memory_pools(a = 8x4, c_api = "posix_")]
mod half_of_libc {}

#[memory_pools(a = 8x4, c_api = "__libc_")]
mod inside_libc {}

#[memory_pools(a = 8x0)]
fn main() {}
