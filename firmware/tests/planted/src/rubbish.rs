//! Allocates with rubbish in the frame pointer, as when C calls. A walk that left the stack would fault.

use alloc::boxed::Box;
use core::{arch::asm, hint::black_box};

use board::println;

extern "C" fn allocate() {
    drop(black_box(Box::new(0u32)));
}

#[inline(never)]
fn call_with_frame_pointer(value: usize) {
    // SAFETY: it calls a C function, which uses no floating point, on an aligned stack, and restores the frame pointer.
    unsafe {
        #[cfg(target_arch = "arm")]
        asm!(
            "push {{r4, r7}}", "mov r7, r0", "bl {}", "pop {{r4, r7}}",
            sym allocate, inout("r0") value => _, out("r1") _, out("r2") _, out("r3") _, out("r12") _, out("lr") _,
        );
        #[cfg(target_arch = "riscv32")]
        asm!(
            "addi sp, sp, -16", "sw s0, 0(sp)", "mv s0, a0", "call {}", "lw s0, 0(sp)", "addi sp, sp, 16",
            sym allocate, in("a0") value, clobber_abi("C"),
        );
    }
}

pub(crate) fn walk_from_each_value() {
    unsafe extern "C" {
        static _stack_start: u8;
    }
    let (top, mut random) = ((&raw const _stack_start).addr(), fastrand::Rng::with_seed(1));
    let mut locals = [0; 16];
    let (here, mut walks) = (locals.as_ptr().addr(), 0);
    for _ in 0..300 {
        // These pass for records that lead to each other, to themselves, and out of the stack.
        let mut value = || match random.u8(..6) {
            0 => random.usize(..),
            1 => random.usize(..16).wrapping_sub(8),
            2 => top + random.usize(..32) - 16,
            3 => allocate as extern "C" fn() as usize,
            _ => here + 4 * random.usize(..16),
        };
        locals.fill_with(&mut value);
        black_box(&mut locals);
        call_with_frame_pointer(value());
        walks += 1;
    }
    println!("{walks} walks from rubbish ended");
}
