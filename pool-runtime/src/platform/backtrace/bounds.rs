//! How far above the stack pointer memory can be read. No task says where its stack ends, but it is enough
//! to know what the stack lies in.

use core::arch::asm;

use crate::platform::registers::Registers;

/// RAM never ends inside an aligned piece of this size.
const PAGE_BYTES: usize = 1 << 10;
/// A stack that is further from the main one's top is in another bank.
const MAX_MAIN_STACK_BYTES: usize = 1 << 20;

/// The address of a symbol from the linker script, or 0 if there is none.
macro_rules! linker_symbol {
    ($name:literal) => {{
        let address: usize;
        // SAFETY: it only loads a constant.
        unsafe {
            #[cfg(target_arch = "arm")]
            asm!(
                concat!(".weak ", $name), "ldr {}, 2f", "b 3f", ".p2align 2", concat!("2: .word ", $name), "3:",
                out(reg) address, options(pure, nomem, nostack, preserves_flags),
            );
            #[cfg(target_arch = "riscv32")]
            asm!(
                concat!(".weak ", $name), concat!("lui {0}, %hi(", $name, ")"), concat!("addi {0}, {0}, %lo(", $name, ")"),
                out(reg) address, options(pure, nomem, nostack, preserves_flags),
            );
        }
        address
    }};
}

/// The end of the memory that `stack` is in, as far as that is sure.
#[inline(always)]
pub(super) fn readable_end(stack: usize, own_memory: impl FnOnce(usize) -> Option<usize>) -> usize {
    let is_main = Registers::is_on_main_stack();
    let top = linker_symbol!("_stack_start");
    if is_main == Some(true) && is_below(stack, top) {
        return top;
    }
    own_memory(stack).unwrap_or_else(|| in_other_memory(stack, is_main != Some(false)))
}

#[inline(always)]
fn is_below(stack: usize, top: usize) -> bool {
    top.wrapping_sub(stack) <= MAX_MAIN_STACK_BYTES && top != 0
}

/// The names are those of the usual start-up code: Rust's, GNU's and CMSIS's, ST's, and picolibc's.
#[inline(never)]
fn in_other_memory(stack: usize, may_be_main: bool) -> usize {
    let statics = [
        linker_symbol!("__sbss")..linker_symbol!("__ebss"),
        linker_symbol!("__bss_start__")..linker_symbol!("__bss_end__"),
        linker_symbol!("_sbss")..linker_symbol!("_ebss"),
        linker_symbol!("__bss_start")..linker_symbol!("__bss_end"),
    ];
    if let Some(range) = statics.iter().find(|it| it.start != 0 && it.contains(&stack)) {
        return range.end;
    }
    let tops = [
        linker_symbol!("_stack_start"),
        linker_symbol!("__StackTop"),
        linker_symbol!("_estack"),
        linker_symbol!("__stack"),
    ];
    let top = may_be_main.then(|| tops.into_iter().find(|&top| top != 0).or_else(top_at_reset));
    top.flatten().filter(|&top| is_below(stack, top)).unwrap_or(stack | (PAGE_BYTES - 1))
}

/// The first word of the vector table, if this code may read it.
#[cfg(target_arch = "arm")]
fn top_at_reset() -> Option<usize> {
    const VTOR: usize = 0xE000_ED08;
    const MPU_CTRL: usize = 0xE000_ED94;
    let load = |address: usize| {
        let word: usize;
        // SAFETY: privileged code may read both registers, which are zeros on a core that lacks them. With no
        // MPU in the way it may read the table too.
        unsafe { asm!("ldr {}, [{}]", lateout(reg) word, in(reg) address, options(readonly, nostack)) };
        word
    };
    (Registers::read()?.is_privileged && load(MPU_CTRL) & 1 == 0).then(|| load(load(VTOR)))
}

#[cfg(not(target_arch = "arm"))]
fn top_at_reset() -> Option<usize> {
    None
}
