//! What firmware can find out about the place that a call comes from.

use core::{mem, slice};

use critical_section::RestoreState;

/// What a Cortex-M's special registers say.
pub(crate) struct Registers {
    #[allow(dead_code, reason = "RISC-V has a register of its own for that")]
    pub(crate) masks_interrupts: bool,
    #[allow(dead_code, reason = "only a Cortex-M reads it")]
    pub(crate) is_privileged: bool,
}

/// Stable Rust shows no feature of an Arm core. Of its bare targets only Cortex-M lacks 64-bit
/// atomics, and a compiler that builds for the older cores does show their features.
macro_rules! cortex_m_or_else {
    (@$is_cortex_m:meta, $cortex_m:item $other:item) => {
        #[cfg($is_cortex_m)] $cortex_m
        #[cfg(not($is_cortex_m))] $other
    };
    ($cortex_m:item $other:item) => {
        cortex_m_or_else! {
            @all(
                target_arch = "arm", target_os = "none", not(target_has_atomic = "64"),
                any(target_feature = "mclass", not(any(target_feature = "soft-float", target_feature = "v5te")))
            ),
            $cortex_m $other
        }
    };
}

impl Registers {
    cortex_m_or_else! {
        /// The number of the active exception, or 0.
        #[inline(always)]
        pub(crate) fn exception() -> u32 {
            let exception;
            // SAFETY: every Cortex-M lets any code read it.
            unsafe { core::arch::asm!("mrs {}, IPSR", out(reg) exception, options(nomem, nostack, preserves_flags)) };
            exception
        }

        #[inline(always)]
        pub(crate) fn exception() -> u32 {
            0
        }
    }

    cortex_m_or_else! {
        #[inline(always)]
        pub(crate) fn read() -> Option<Self> {
            const NPRIV: u32 = 1 << 0;
            let (mask, control): (u32, u32);
            // SAFETY: every Cortex-M lets any code read these.
            unsafe {
                core::arch::asm!(
                    "mrs {}, PRIMASK", "mrs {}, CONTROL",
                    out(reg) mask, out(reg) control,
                    options(nomem, nostack, preserves_flags),
                );
            }
            Some(Self {
                masks_interrupts: mask & 1 == 1,
                is_privileged: Self::exception() != 0 || control & NPRIV == 0,
            })
        }

        #[inline(always)]
        #[allow(dead_code, reason = "RISC-V has a register of its own for that")]
        pub(crate) fn read() -> Option<Self> {
            None
        }
    }

    cortex_m_or_else! {
        /// `None` on a core that has only one stack pointer.
        #[inline(always)]
        pub(crate) fn is_on_main_stack() -> Option<bool> {
            const SPSEL: u32 = 1 << 1;
            let control: u32;
            // SAFETY: every Cortex-M lets any code read it.
            unsafe { core::arch::asm!("mrs {}, CONTROL", out(reg) control, options(nomem, nostack, preserves_flags)) };
            Some(control & SPSEL == 0)
        }

        #[inline(always)]
        pub(crate) fn is_on_main_stack() -> Option<bool> {
            None
        }
    }
}

/// Some loggers mask interrupts by themselves, which `is_in_critical_section` may not notice.
#[inline]
pub(crate) fn are_interrupts_masked() -> bool {
    #[cfg(all(target_arch = "riscv32", target_os = "none"))]
    {
        const MIE: usize = 1 << 3;
        let status: usize;
        // SAFETY: it only reads a register, which firmware in machine mode may.
        unsafe { core::arch::asm!("csrr {}, mstatus", out(reg) status, options(nomem, nostack)) };
        status & MIE == 0
    }
    #[cfg(not(all(target_arch = "riscv32", target_os = "none")))]
    Registers::read().is_some_and(|registers| registers.masks_interrupts)
}

/// Only the outermost of nested sections has something to restore, so its state differs.
#[inline]
pub(crate) fn is_in_critical_section() -> bool {
    fn bytes(state: &RestoreState) -> &[u8] {
        // SAFETY: it wraps an integer, a `bool` or nothing, so it has no padding.
        unsafe { slice::from_raw_parts((&raw const *state).cast(), mem::size_of_val(state)) }
    }
    // SAFETY: each state is released once, the inner one first.
    unsafe {
        let (outer, inner) = (critical_section::acquire(), critical_section::acquire());
        critical_section::release(inner);
        critical_section::release(outer);
        // A section that keeps no state tells nothing.
        !bytes(&outer).is_empty() && bytes(&outer) == bytes(&inner)
    }
}
