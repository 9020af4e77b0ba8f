//! Measures a call's stack by painting the free stack first, and seeing how much paint is left.

use core::arch::asm;

const PAINT: u32 = 0xC5AC_CE55;
const PAINTED_BYTES: usize = 256 << 10;

/// The most stack that `work` takes below this function's own frame.
#[inline(never)]
pub(crate) fn peak_bytes(work: fn()) -> usize {
    let top: usize;
    // In assembly, as an unoptimised loop would make calls whose frames lie in the paint.
    // SAFETY: no interrupt is on, so nothing lives below the stack pointer, and the board has
    // megabytes of RAM between there and the statics.
    unsafe {
        asm!(
            "mov {top}, sp",
            "sub {word}, {top}, {word}",
            "2:",
            "str {paint}, [{word}], #4",
            "cmp {word}, {top}",
            "blo 2b",
            top = out(reg) top,
            word = inout(reg) PAINTED_BYTES => _,
            paint = in(reg) PAINT,
        );
    }
    work();
    let mut lowest_written = top - PAINTED_BYTES;
    // SAFETY: it reads the painted words, and at most this function's own frame above them.
    unsafe {
        asm!(
            "2:",
            "ldr {found}, [{word}], #4",
            "cmp {found}, {paint}",
            "beq 2b",
            "sub {word}, #4",
            word = inout(reg) lowest_written,
            found = out(reg) _,
            paint = in(reg) PAINT,
        );
    }
    let bytes = top.saturating_sub(lowest_written);
    assert!(bytes < PAINTED_BYTES, "the stack went past the paint");
    bytes
}
