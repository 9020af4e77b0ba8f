//! The sets under the C programs and the C benchmark.

#![no_std]

#[allow(unused_macros, reason = "`unprefixed` does without it")]
macro_rules! set {
    ($name:ident, $prefix:literal, $($entry:tt)*) => {
        #[pool_runtime::memory_pools(
            $($entry)*
            #[cfg(not(feature = "ecc"))] ecc = false,
            #[cfg(feature = "debug")] debug = true,
            lock = pool_runtime::ExternLock,
            c_api = $prefix { diagnostics = true },
        )]
        mod $name {
            #[unsafe(export_name = concat!($prefix, "ram_bytes"))]
            static BYTES: usize = RAM_BYTES;
        }
    };
}

#[cfg(not(any(
    feature = "banks",
    feature = "classes",
    feature = "mixed",
    feature = "recording",
    feature = "tasks",
    feature = "unprefixed"
)))]
set!(heap, "pool_", heap = 256KiB,);

#[cfg(feature = "banks")]
set!(banks, "pool_",
    small = 16x4, private = 1024x4 { reserve = 4 }, odd = 1028x2, heap = 1KiB,
    section = unsafe("privileged_data"), control_section = unsafe("privileged_data"),
);

#[cfg(feature = "unprefixed")]
#[pool_runtime::memory_pools(odd = 4x16, small = 24x4, heap = 64KiB, lock = pool_runtime::ExternLock, c_api = "")]
mod unprefixed {}

#[cfg(feature = "tasks")]
set!(tasks, "pool_", heap = 64KiB, context = pool_runtime::freertos_task, reclaim = crate::reclaim,);

#[cfg(feature = "tasks")]
fn reclaim(_: core::alloc::Layout) -> bool {
    unsafe extern "C" {
        safe fn drop_a_cache() -> bool;
    }
    drop_a_cache()
}

// With no `context`, as that is the harder case.
#[cfg(feature = "recording")]
set!(recording, "pool_", heap = 64KiB, record = crate::log,);

#[cfg(feature = "recording")]
fn log(record: pool_runtime::Record) {
    use core::fmt::Write;
    unsafe extern "C" {
        fn send_slowly(line: *const u8);
    }
    let mut line = heapless::String::<128>::new();
    if writeln!(line, "{record}").is_ok() && line.push('\0').is_ok() {
        // SAFETY: the text ends in a NUL.
        unsafe { send_slowly(line.as_ptr()) };
    }
}

// `odd` is aligned to only four bytes, so `malloc` must skip it.
#[cfg(feature = "mixed")]
set!(mixed, "pool_", odd = 4x16, small = 24x16, medium = 96x8, heap = 256KiB, max_chunks = 4,);

/// For each trace, the eight classes that serve it from the fewest bytes of blocks, in multiples of
/// eight, if every realloc takes a new block before it frees the old.
#[cfg(feature = "classes")]
#[rustfmt::skip]
mod classes {
    set!(cjson, "cjson_", a = 8x584, b = 16x440, c = 24x52, d = 32x3, e = 40x1, f = 64x733, g = 112x2, h = 256x1,);
    set!(lua, "lua_", a = 32x301, b = 40x165, c = 56x249, d = 96x221, e = 384x26, f = 1024x11, g = 2048x4, h = 4096x1,);
    set!(mbedtls, "mbedtls_rsa_", a = 64x18, b = 128x9, c = 288x23, d = 392x5, e = 552x10, f = 832x3, g = 2832x2, h = 16720x4,);
    set!(sqlite, "sqlite_", a = 40x152, b = 96x98, c = 136x29, d = 328x8, e = 544x11, f = 1072x14, g = 4112x5, h = 4368x3,);
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    loop {}
}
