//! Reading a word that its owner may have left uninitialised.

use core::mem::MaybeUninit;

macro_rules! with_assembly_on {
    ($($core:literal),*) => {
        /// Some number for whatever the word holds.
        #[cfg(all(not(miri), any($(target_arch = $core),*)))]
        #[cfg_attr(not(debug_assertions), inline(always))]
        #[allow(asm_sub_register, reason = "the register is only named")]
        pub(crate) fn freeze(word: MaybeUninit<u32>) -> Option<u32> {
            let frozen;
            // SAFETY: it is no instruction, and a register holds some number.
            unsafe {
                core::arch::asm!(
                    "/* {} */",
                    inlateout(reg) word => frozen,
                    options(pure, nomem, nostack, preserves_flags)
                );
            }
            Some(frozen)
        }

        /// There is no way to do it without assembly.
        #[cfg(any(miri, not(any($(target_arch = $core),*))))]
        pub(crate) const fn freeze(_: MaybeUninit<u32>) -> Option<u32> {
            None
        }
    };
}

with_assembly_on!("arm", "aarch64", "riscv32", "riscv64", "x86", "x86_64");
