//! QEMU's `mps2-an521`, with the lock and the cores of `examples/dual-m33`.

use core::{
    fmt::Arguments,
    sync::atomic::{
        AtomicBool,
        Ordering::{Acquire, Release},
    },
};

use dual_m33_pools::cores;
pub use dual_m33_pools::{
    cores::{current as core, start_core_1},
    lock::{SpinLock as BothCores, contended},
};

pub fn init() {
    cores::interleave_in_qemu();
}

pub fn print_line(text: Arguments<'_>) {
    static IS_PRINTING: AtomicBool = AtomicBool::new(false);
    while IS_PRINTING.swap(true, Acquire) {}
    semihosting::println!("{text}");
    IS_PRINTING.store(false, Release);
}

pub fn exit(has_passed: bool) -> ! {
    semihosting::process::exit((!has_passed).into())
}
