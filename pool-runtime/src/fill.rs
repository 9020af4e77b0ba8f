//! Filling memory with one byte, and checking that it still holds it.

use core::{
    ptr::NonNull,
    sync::atomic::{Ordering, compiler_fence},
};

const WORD: usize = size_of::<u32>();

/// Shows `visit` each aligned word, and each byte around those, until it says no.
#[inline(always)]
fn all_pieces(
    start: NonNull<u8>,
    bytes: usize,
    mut visit: impl FnMut(*mut u8, bool) -> bool,
) -> bool {
    let (mut at, end) = (start.as_ptr(), start.as_ptr().wrapping_add(bytes));
    while at < end {
        let is_word = at.addr().is_multiple_of(WORD) && end.addr() - at.addr() >= WORD;
        if !visit(at, is_word) {
            return false;
        }
        at = at.wrapping_add(if is_word { WORD } else { 1 });
    }
    true
}

/// The writes are volatile, so the optimiser keeps them although nothing reads them.
///
/// # Safety
///
/// The bytes may be written.
#[inline(never)]
pub(crate) unsafe fn fill(start: NonNull<u8>, bytes: usize, with: u8) {
    all_pieces(start, bytes, |at, is_word| {
        // SAFETY: the piece is among the bytes, and a word is aligned.
        unsafe {
            if is_word {
                at.cast::<u32>().write_volatile(u32::from_ne_bytes([with; WORD]));
            } else {
                at.write_volatile(with);
            }
        }
        true
    });
    compiler_fence(Ordering::SeqCst);
}

/// The reads are volatile, as they look for writes that the language rules out.
///
/// # Safety
///
/// The bytes were written, and may be read.
#[inline(never)]
pub(crate) unsafe fn is_filled(start: NonNull<u8>, bytes: usize, with: u8) -> bool {
    // SAFETY: the piece is among the bytes, and a word is aligned.
    all_pieces(start, bytes, |at, is_word| unsafe {
        if is_word {
            at.cast::<u32>().read_volatile() == u32::from_ne_bytes([with; WORD])
        } else {
            at.read_volatile() == with
        }
    })
}
