//! An RP2040 on its HAL. It prints on UART0, and ends its output with a byte for the emulator.

use core::{
    fmt::{self, Arguments, Write},
    sync::atomic::{AtomicU32, Ordering::Relaxed},
};

use cortex_m::peripheral::{SYST, syst::SystClkSource};
use embassy_executor as _;
use embassy_rp::{
    multicore::{Stack, spawn_core1},
    peripherals::CORE1,
    uart::UartTx,
};
use pool_runtime::{DefaultLock, Lock};
use static_cell::ConstStaticCell;

const CPUID: *const usize = 0xD000_0000_usize as _;
/// A bit for each hardware spinlock that is taken.
const SPINLOCK_ST: *const u32 = 0xD000_005C_usize as _;
const SPINLOCK_OF_THE_HAL: u32 = 1 << 31;
/// Spinlock 0. A read that is not 0 has taken it, and a write releases it.
const SPINLOCK_FOR_PRINTING: *mut u32 = 0xD000_0100_usize as _;
const UART0_DATA: *mut u32 = 0x4003_4000 as _;
const UART0_FLAGS: *const u32 = 0x4003_4018 as _;
const TRANSMITTER_IS_FULL: u32 = 1 << 5;
/// ASCII's ACK and NAK.
const PASSED: u8 = 0x06;
const FAILED: u8 = 0x15;
const SYSTICK_MAX: u32 = 0xFF_FFFF;

static CONTENDED: [AtomicU32; 2] = [const { AtomicU32::new(0) }; 2];

/// The default lock, which is the HAL's critical section, behind a look at its spinlock.
pub struct BothCores;

// SAFETY: the closure runs under the default lock.
unsafe impl Lock for BothCores {
    fn with<R>(f: impl FnOnce() -> R) -> R {
        // SAFETY: the register is always readable, and reading it has no effect.
        if unsafe { SPINLOCK_ST.read_volatile() } & SPINLOCK_OF_THE_HAL != 0 {
            crate::increment(&CONTENDED[core()]);
        }
        DefaultLock::with(f)
    }
}

/// How often a core has found the lock taken.
pub fn contended() -> u32 {
    CONTENDED.iter().map(|count| count.load(Relaxed)).sum()
}

/// 0 or 1.
pub fn core() -> usize {
    // SAFETY: the register is always readable, and reading it has no effect.
    unsafe { CPUID.read_volatile() }
}

pub fn init() {
    let chip = embassy_rp::init(Default::default());
    // It stays set up, for both cores to print through.
    let _ = core::mem::ManuallyDrop::new(UartTx::new_blocking(
        chip.UART0,
        chip.PIN_0,
        Default::default(),
    ));
}

/// Panics if called twice.
pub fn start_core_1(entry: extern "C" fn() -> !) {
    static STACK: ConstStaticCell<Stack<16_384>> = ConstStaticCell::new(Stack::new());
    let stack = STACK.take();
    // SAFETY: `init` leaves it unused, and only one call gets the stack.
    spawn_core1(unsafe { CORE1::steal() }, stack, move || entry());
}

/// Starts the clock that `now` reads.
pub fn count_cycles() {
    let mut timer = cortex_m::Peripherals::take().unwrap().SYST;
    timer.set_clock_source(SystClkSource::Core);
    timer.set_reload(SYSTICK_MAX);
    timer.clear_current();
    timer.enable_counter();
}

#[inline(always)]
pub fn now() -> u32 {
    SYST::get_current()
}

/// The benchmarks' harness calls it by this name. Here it gives cycles.
#[inline(always)]
pub fn instructions_between(start: u32, end: u32) -> u32 {
    start.wrapping_sub(end) & SYSTICK_MAX
}

fn send(byte: u8) {
    // SAFETY: `init` has set the UART up, and these registers reach no memory.
    unsafe {
        while UART0_FLAGS.read_volatile() & TRANSMITTER_IS_FULL != 0 {}
        UART0_DATA.write_volatile(byte.into());
    }
}

struct Uart;

impl Write for Uart {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        text.bytes().for_each(send);
        Ok(())
    }
}

pub fn print_line(text: Arguments<'_>) {
    // Not the critical section, which a core that has faulted may hold.
    // SAFETY: nothing else uses this spinlock.
    unsafe {
        while SPINLOCK_FOR_PRINTING.read_volatile() == 0 {}
        writeln!(Uart, "{text}").ok();
        SPINLOCK_FOR_PRINTING.write_volatile(1);
    }
}

pub fn exit(has_passed: bool) -> ! {
    send(if has_passed { PASSED } else { FAILED });
    loop {
        cortex_m::asm::wfi();
    }
}
