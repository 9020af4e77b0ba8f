//! SysTick is both the timer and the counter, so a program uses only one of them. Under
//! `-icount shift=10` an instruction takes 1024 ns, which on mps2-an386 is 25.6 ticks.

use cortex_m::peripheral::{SCB, SYST};
pub use cortex_m_rt as runtime;

const COUNTER_MASK: u32 = 0xFF_FFFF;
const RUN: u32 = 0b101;
const INTERRUPT: u32 = 0b010;

fn restart(reload: u32, mode: u32) {
    // SAFETY: nothing else uses SysTick.
    unsafe {
        let systick = &*SYST::PTR;
        systick.csr.write(0);
        systick.rvr.write(reload.min(COUNTER_MASK));
        systick.cvr.write(0);
        systick.csr.write(mode);
    }
}

pub(crate) fn start() {
    restart(COUNTER_MASK, RUN);
}

pub(crate) fn arm_timer(instructions: u32) {
    restart(instructions * 128 / 5, RUN | INTERRUPT);
}

/// Cancels the timer.
pub fn stop_timer() {
    restart(COUNTER_MASK, 0);
    SCB::clear_pendst();
}

/// A reading for `instructions_between`.
#[inline(always)]
pub fn now() -> u32 {
    SYST::get_current()
}

/// Exact for up to 655,000 instructions.
pub fn instructions_between(start: u32, end: u32) -> u32 {
    ((start.wrapping_sub(end) & COUNTER_MASK) * 5 + 64) / 128
}

#[cortex_m_rt::exception]
fn SysTick() {
    crate::on_timer();
}
