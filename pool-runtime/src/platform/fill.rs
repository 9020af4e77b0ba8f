//! Filling memory with one byte, and checking that it still holds it.

use core::{
    ptr::NonNull,
    sync::atomic::{Ordering, compiler_fence},
};

/// Shows `byte` and `word` every piece of the bytes, the aligned words four at a time while it can.
#[inline(always)]
fn for_each_piece<S>(
    (start, bytes): (NonNull<u8>, usize),
    state: &mut S,
    byte: impl Fn(&mut S, *mut u8),
    word: impl Fn(&mut S, *mut u32),
) {
    let (mut at, end) = (start.as_ptr(), start.as_ptr().wrapping_add(bytes));
    while at != end && !at.addr().is_multiple_of(4) {
        byte(state, at);
        at = at.wrapping_add(1);
    }
    while end.addr() - at.addr() >= 16 {
        let words = at.cast::<u32>();
        word(state, words);
        word(state, words.wrapping_add(1));
        word(state, words.wrapping_add(2));
        word(state, words.wrapping_add(3));
        at = at.wrapping_add(16);
    }
    while end.addr() - at.addr() >= 4 {
        word(state, at.cast());
        at = at.wrapping_add(4);
    }
    while at != end {
        byte(state, at);
        at = at.wrapping_add(1);
    }
}

/// The writes are volatile, so the optimiser keeps them although nothing reads them.
///
/// # Safety
///
/// The bytes may be written.
#[inline(never)]
pub(crate) unsafe fn fill(start: NonNull<u8>, bytes: usize, with: u8) {
    // SAFETY: each piece is among the bytes, and a word is aligned.
    unsafe {
        for_each_piece(
            (start, bytes),
            &mut (),
            |(), at| at.write_volatile(with),
            |(), at| at.write_volatile(u32::from_ne_bytes([with; 4])),
        );
    }
    compiler_fence(Ordering::SeqCst);
}

/// The reads are volatile, as they look for writes that the language rules out.
///
/// # Safety
///
/// The bytes were written, and may be read.
#[inline(never)]
pub(crate) unsafe fn is_filled(start: NonNull<u8>, bytes: usize, with: u8) -> bool {
    let mut changes = 0;
    // SAFETY: each piece is among the bytes, and a word is aligned.
    unsafe {
        for_each_piece(
            (start, bytes),
            &mut changes,
            |changes, at| *changes |= u32::from(at.read_volatile() ^ with),
            |changes, at| *changes |= at.read_volatile() ^ u32::from_ne_bytes([with; 4]),
        );
    }
    changes == 0
}
