//! Two classes and a heap, with ECC.

#![no_std]
#![no_main]

#[pool_runtime::memory_pools(small = 16x8, medium = 64x8, heap = 4KiB)]
mod set {}

#[global_allocator]
static ALLOCATOR: set::Pools = set::Pools::new();

#[unsafe(export_name = "main")]
extern "C" fn start() -> ! {
    dev_builds::run(|| {})
}
