//! On Cortex-M and RISC-V, each Rust function keeps a *frame record*: the link to its caller's record, and
//! its return address. C uses the register that holds the link for anything, so no link is trusted.
//!
//! A record is read only between the stack pointer and an address that is known to be in the same memory.
//! Each lies above the last, so the walk ends.

use core::arch::asm;

use super::{Entry, bounds::readable_end};

const RECORD_BYTES: usize = 8;
/// How far above its record a frame pointer points.
const BIAS: usize = if cfg!(target_arch = "arm") { 0 } else { RECORD_BYTES };
/// On a Cortex-M, the values from here on end an exception.
const END_OF_CODE: usize = 0xF000_0000;

#[inline(always)]
fn own_record() -> usize {
    let pointer: usize;
    // SAFETY: it only copies a register.
    unsafe {
        #[cfg(target_arch = "arm")]
        asm!("mov {}, r7", out(reg) pointer, options(nomem, preserves_flags));
        #[cfg(target_arch = "riscv32")]
        asm!("mv {}, s0", out(reg) pointer, options(nomem, preserves_flags));
    }
    pointer - BIAS
}

/// Where the next record is, and the return address. Rust has no pointer that may read another frame.
///
/// # Safety
///
/// The two words are aligned, and can be read.
#[inline(always)]
unsafe fn read(record: usize) -> (usize, usize) {
    let (link, address): (usize, usize);
    // SAFETY: it only reads those words.
    unsafe {
        #[cfg(thumb2)]
        asm!(
            // On some Cortex-M3s an interrupt garbles an `ldrd` that loads its own base first.
            "ldrd {0}, {1}, [{2}]",
            out(reg) link, lateout(reg) address, in(reg) record, options(readonly, nostack, preserves_flags),
        );
        #[cfg(all(target_arch = "arm", not(thumb2)))]
        asm!(
            "ldr {0}, [{2}]", "ldr {1}, [{2}, #4]",
            out(reg) link, lateout(reg) address, in(reg) record, options(readonly, nostack, preserves_flags),
        );
        #[cfg(target_arch = "riscv32")]
        asm!(
            "lw {0}, 0({2})", "lw {1}, 4({2})",
            out(reg) link, lateout(reg) address, in(reg) record, options(readonly, nostack, preserves_flags),
        );
    }
    (link.wrapping_sub(BIAS), address)
}

/// On a Cortex-M it has the Thumb bit.
#[inline(always)]
fn is_code(address: usize) -> bool {
    (address & 1 == 1) == cfg!(target_arch = "arm") && (1..END_OF_CODE).contains(&address)
}

/// A record that has been read.
#[derive(Clone, Copy)]
struct Frame {
    /// The words between it and the last record that can be read. It is huge for one that is above that, or is
    /// not aligned. So a record follows another exactly if this is less.
    height: usize,
    next: usize,
    address: usize,
}

impl Frame {
    #[inline(always)]
    fn height(record: usize, last: usize) -> usize {
        last.wrapping_sub(record).rotate_right(2)
    }

    /// # Safety
    ///
    /// Everything from this record to the one at `last`, which is aligned, can be read.
    #[inline(always)]
    unsafe fn caller(self, last: usize) -> Option<Self> {
        let height = Self::height(self.next, last);
        if height >= self.height {
            return None;
        }
        // SAFETY: the record is aligned, and lies between those two.
        let (next, address) = unsafe { read(self.next) };
        Some(Self { height, next, address })
    }
}

/// `own_memory` gives the end of the caller's own memory that holds an address. The function that this is
/// inlined into must call another, so that it has a record.
#[inline(always)]
pub(crate) fn walk(
    entry: Entry,
    own_memory: impl FnOnce(usize) -> Option<usize>,
    mut visit: impl FnMut(usize) -> bool,
) {
    let (entry_at, c_caller) = (entry.frame.get(), entry.c_caller);
    let last = readable_end(entry_at, own_memory).wrapping_sub(RECORD_BYTES) & !3;
    let own = own_record();
    if own > last {
        return;
    }
    // SAFETY: the first record is this function's own, and the stack can be read from there to `last`.
    unsafe {
        let (next, address) = read(own);
        let mut frame = Frame { height: Frame::height(own, last), next, address };
        while frame.next < entry_at {
            let Some(caller) = frame.caller(last) else { return };
            frame = caller;
        }
        if c_caller == 0 {
            while frame.address < END_OF_CODE && visit(frame.address) {
                let Some(caller) = frame.caller(last) else { return };
                frame = caller;
            }
        } else if visit(c_caller) {
            // Above C, a record counts only if it leads to another. C's locals seldom pass for both.
            let mut above = frame.caller(last).and_then(|entry| entry.caller(last));
            while let Some(frame) = above.filter(|it| is_code(it.address)) {
                above = frame.caller(last).filter(|_| visit(frame.address));
            }
        }
    }
}

/// Names the frame of the function that this is inlined into, which must call another.
#[cfg(target_arch = "arm")]
#[inline(always)]
pub(crate) fn own_frame() -> usize {
    own_record()
}

/// Whether that frame is among the callers'. C between the two may hide it. `own_memory` is as for `walk`.
#[cfg(target_arch = "arm")]
#[inline(never)]
pub(crate) fn is_called_from(target: usize, own_memory: fn(usize) -> Option<usize>) -> bool {
    let own = own_record();
    let last = readable_end(own, own_memory).wrapping_sub(RECORD_BYTES) & !3;
    // SAFETY: the first record is this function's own, and the stack can be read from there to `last`.
    (own..=last).contains(&target) && unsafe {
        let (next, address) = read(own);
        let first = Frame { height: Frame::height(own, last), next, address };
        core::iter::successors(Some(first), |frame| frame.caller(last)).any(|frame| frame.next == target)
    }
}
