//! A point that the optimiser cannot move arithmetic across.

/// Returns its arguments. On Arm both must be in registers here; elsewhere it does nothing.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn in_registers(first: u32, second: u32) -> (u32, u32) {
    #[cfg(all(target_arch = "arm", not(miri)))]
    // SAFETY: it is no instruction, and only names two registers.
    let (first, second) = unsafe {
        let (mut first, mut second) = (first, second);
        core::arch::asm!(
            "/* {} {} */",
            inout(reg) first,
            inout(reg) second,
            options(pure, nomem, nostack, preserves_flags)
        );
        (first, second)
    };
    (first, second)
}
