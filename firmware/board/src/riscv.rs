//! The CLINT's timer, and `minstret`. Under `-icount shift=0` an instruction takes 1 ns, and a
//! tick 100.

use riscv::{
    interrupt::{self, Interrupt},
    register::minstret,
};
pub use riscv_rt as runtime;

const MTIME: *mut u32 = 0x0200_BFF8 as *mut u32;
const MTIMECMP: *mut [u32; 2] = 0x0200_4000 as *mut [u32; 2];

fn set_deadline(low: u32, high: u32) {
    // SAFETY: this is the board's compare register, which nothing else uses.
    unsafe { MTIMECMP.write_volatile([low, high]) };
}

pub(crate) fn start() {
    stop_timer();
    // SAFETY: no critical section is open yet.
    unsafe {
        interrupt::enable_interrupt(Interrupt::MachineTimer);
        interrupt::enable();
    }
}

pub(crate) fn arm_timer(instructions: u32) {
    // SAFETY: this is the board's clock. No program here outlasts its low word.
    set_deadline(unsafe { MTIME.read_volatile() } + instructions.div_ceil(100), 0);
}

/// Cancels the timer.
pub fn stop_timer() {
    set_deadline(u32::MAX, 1);
}

/// A reading for `instructions_between`.
#[inline(always)]
pub fn now() -> u32 {
    minstret::read() as u32
}

/// Exact.
pub fn instructions_between(start: u32, end: u32) -> u32 {
    end.wrapping_sub(start)
}

#[riscv_rt::core_interrupt(Interrupt::MachineTimer)]
fn machine_timer() {
    crate::on_timer();
}
