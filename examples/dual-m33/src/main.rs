//! Two Cortex-M33s build strings on one heap at the same time.
//!
//! CI runs this program in QEMU. It has not run on silicon.

#![no_std]
#![no_main]

extern crate alloc;

use alloc::{format, vec::Vec};
use core::sync::atomic::{
    AtomicBool,
    Ordering::{Acquire, Release},
};

use dual_m33_pools::{cores, lock};
use pool_runtime::{memory_pools, pool_status};
use semihosting::{println, process};

#[memory_pools(
    small = 16x32,
    heap = 16KiB,
    lock = crate::lock::SpinLock,
    context = crate::cores::current,
)]
mod config {}

#[global_allocator]
static ALLOCATOR: config::Pools = config::Pools::new();

static IS_CORE_1_DONE: AtomicBool = AtomicBool::new(false);

fn build_strings() {
    let core = cores::current();
    for count in 1..=50 {
        let mut words = Vec::new();
        for _ in 0..count {
            words.push(format!("core {core};"));
            // Under QEMU, this gives the other core a turn.
            core::hint::spin_loop();
        }
        assert_eq!(words.concat(), words[0].repeat(count));
    }
}

extern "C" fn core_1() -> ! {
    build_strings();
    IS_CORE_1_DONE.store(true, Release);
    loop {
        cortex_m::asm::wfi();
    }
}

#[cortex_m_rt::entry]
fn main() -> ! {
    cores::interleave_in_qemu();
    cores::start_core_1(core_1);
    build_strings();
    while !IS_CORE_1_DONE.load(Acquire) {
        core::hint::spin_loop();
    }
    println!("{}", pool_status!());
    println!("{} contended locks", lock::contended());
    println!("check: {:?}", config::Pools::check());
    process::exit(0)
}

#[panic_handler]
fn panic(info: &core::panic::PanicInfo) -> ! {
    println!("core {}: {info}", cores::current());
    process::exit(1)
}
