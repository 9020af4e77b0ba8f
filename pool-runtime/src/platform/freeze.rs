//! Reading a word that its owner may have left uninitialised.

use core::{mem::MaybeUninit, ptr::NonNull};

/// Some number for whatever the word holds. Under Miri, which has no way to make one, it is `None`.
///
/// # Safety
///
/// The word may be read.
#[cfg_attr(not(debug_assertions), inline(always))]
#[allow(unreachable_code, reason = "each kind of target takes one of the returns")]
pub(crate) unsafe fn read_frozen(word: NonNull<u32>) -> Option<u32> {
    let word = word.as_ptr().cast::<MaybeUninit<u32>>();
    if cfg!(miri) {
        return None;
    }
    #[cfg(any(
        target_arch = "arm",
        target_arch = "aarch64",
        target_arch = "riscv32",
        target_arch = "riscv64",
        target_arch = "x86",
        target_arch = "x86_64"
    ))]
    #[allow(asm_sub_register, reason = "the register is only named")]
    // SAFETY: the word may be read. The assembly is no instruction, and a register holds some number.
    unsafe {
        let frozen: u32;
        core::arch::asm!(
            "/* {} */",
            inlateout(reg) *word => frozen,
            options(pure, nomem, nostack, preserves_flags)
        );
        return Some(frozen);
    }
    // SAFETY: the word may be read. Stable Rust has no assembly for this core, and the optimiser assumes
    // nothing of what a volatile load gives.
    Some(unsafe { word.cast::<u32>().read_volatile() })
}
