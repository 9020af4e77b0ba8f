#![no_std]

#[pool_runtime::memory_pools(
    small = 32x16,
    heap = 32KiB,
    lock = pool_runtime::ExternLock,
    context = pool_runtime::freertos_task,
    accounts = { sensor, parser = 2KiB },
    c_api = "pool_" { diagnostics = true },
)]
mod config {}

// Rust asks for one, although the runtime never panics.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    loop {}
}
