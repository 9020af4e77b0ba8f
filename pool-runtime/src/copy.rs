//! Copying in rounds of eight words. A microcontroller's `memcpy` takes several times as long.

use core::{
    mem::MaybeUninit,
    ptr::NonNull,
    sync::atomic::{Ordering, compiler_fence},
};

const WORD_BYTES: usize = size_of::<u32>();

/// Copies `count` words to a place that is aligned as `W`, a type of four bytes.
///
/// # Safety
///
/// As for `copy_nonoverlapping`.
#[inline(never)]
pub(crate) unsafe fn copy_words<W>(from: NonNull<u32>, to: NonNull<W>, count: usize) {
    #[inline(always)]
    unsafe fn step<W, const WORDS: usize>(places: &mut (NonNull<u32>, NonNull<W>)) {
        let (from, to) = *places;
        // SAFETY: both have so many more words, which need not be initialised.
        unsafe {
            if align_of::<W>() == WORD_BYTES {
                from.copy_to_nonoverlapping(to.cast(), WORDS);
            } else {
                for at in 0..WORDS {
                    let word = from.add(at).cast::<MaybeUninit<u32>>().read();
                    to.add(at).cast::<MaybeUninit<u32>>().write_unaligned(word);
                    compiler_fence(Ordering::SeqCst);
                }
            }
            *places = (from.add(WORDS), to.add(WORDS));
        }
    }
    const { assert!(size_of::<W>() == WORD_BYTES) };
    let mut places = (from, to);
    // SAFETY: the steps add up to `count`.
    unsafe {
        for _ in 0..count / 8 {
            step::<W, 8>(&mut places);
            // Keeps the optimiser from turning the loop back into `memcpy`.
            compiler_fence(Ordering::SeqCst);
        }
        for _ in 0..count % 8 {
            step::<W, 1>(&mut places);
            compiler_fence(Ordering::SeqCst);
        }
    }
}

/// # Safety
///
/// As for `copy_nonoverlapping`.
#[inline(always)]
pub(crate) unsafe fn copy_bytes(from: NonNull<u8>, to: NonNull<u8>, count: usize) {
    // SAFETY: the caller's promise is the same.
    unsafe {
        if (from.addr().get() | to.addr().get() | count).is_multiple_of(WORD_BYTES) {
            copy_words::<u32>(from.cast(), to.cast(), count / WORD_BYTES);
        } else {
            from.copy_to_nonoverlapping(to, count);
        }
    }
}

/// As `read`. The optimiser can point the copy straight at the caller's result.
///
/// # Safety
///
/// `from` has a valid `T`, and is aligned for it.
#[inline(always)]
pub(crate) unsafe fn read_value<T>(from: NonNull<u32>) -> T {
    let (mut value, words) = (MaybeUninit::<T>::uninit(), size_of::<T>() / WORD_BYTES);
    let to = NonNull::from(&mut value);
    // SAFETY: each copy is of exactly one `T`.
    unsafe {
        if words <= 8 || !size_of::<T>().is_multiple_of(WORD_BYTES) {
            return from.cast().read();
        } else if align_of::<T>() >= WORD_BYTES {
            copy_words::<u32>(from, to.cast(), words);
        } else {
            copy_words::<[u8; WORD_BYTES]>(from, to.cast(), words);
        }
        value.assume_init()
    }
}
