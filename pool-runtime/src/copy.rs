//! Copying words. A microcontroller's `memcpy` takes several times as long, and links 750 bytes.

use core::{
    mem::MaybeUninit,
    ptr::NonNull,
    sync::atomic::{Ordering, compiler_fence},
};

pub(crate) const WORD_BYTES: usize = size_of::<u32>();

/// Words that need not be initialised.
type Bits = MaybeUninit<u32>;

/// Moves `count` words. The two ranges may overlap if `to` is the lower.
///
/// # Safety
///
/// `from` can be read, and `to` written, for that many words.
#[inline(never)]
pub(crate) unsafe fn move_words_down(from: NonNull<u32>, to: NonNull<u32>, count: usize) {
    let (mut from, mut to) = (from.as_ptr().cast::<Bits>(), to.as_ptr().cast::<Bits>());
    let (rounds_end, end) = (from.wrapping_add(count & !3), from.wrapping_add(count));
    // The fences keep the optimiser from turning any of this back into `memmove`.
    // SAFETY: the steps add up to `count` words, and each reads before it writes.
    unsafe {
        while from != rounds_end {
            let (a, b, c, d) = (*from, *from.add(1), *from.add(2), *from.add(3));
            (*to, *to.add(1), *to.add(2), *to.add(3)) = (a, b, c, d);
            compiler_fence(Ordering::SeqCst);
            (from, to) = (from.add(4), to.add(4));
        }
        while from != end {
            *to = *from;
            compiler_fence(Ordering::SeqCst);
            (from, to) = (from.add(1), to.add(1));
        }
    }
}

/// Copies `count` words to a place that is aligned as `W`, a type of four bytes.
///
/// # Safety
///
/// As for `copy_nonoverlapping`.
#[inline(never)]
pub(crate) unsafe fn copy_words<W>(from: NonNull<u32>, to: NonNull<W>, count: usize) {
    const { assert!(size_of::<W>() == WORD_BYTES) };
    let (mut from, mut to) = (from.cast::<Bits>(), to.cast::<Bits>());
    // The fences keep the optimiser from turning any of this back into `memcpy`.
    // SAFETY: the steps add up to `count` words, which need not be initialised.
    unsafe {
        let put = |to: NonNull<Bits>, word| {
            to.write_unaligned(word);
            compiler_fence(Ordering::SeqCst);
        };
        for _ in 0..count / 8 {
            if align_of::<W>() == WORD_BYTES {
                from.copy_to_nonoverlapping(to, 8);
                compiler_fence(Ordering::SeqCst);
            } else {
                // Written out, so that it stays unrolled when built for size.
                let [a, b, c, d, e, f, g, h] = from.cast::<[Bits; 8]>().read();
                put(to, a);
                put(to.add(1), b);
                put(to.add(2), c);
                put(to.add(3), d);
                put(to.add(4), e);
                put(to.add(5), f);
                put(to.add(6), g);
                put(to.add(7), h);
            }
            (from, to) = (from.add(8), to.add(8));
        }
        for at in 0..count % 8 {
            if align_of::<W>() == WORD_BYTES {
                to.add(at).write(from.add(at).read());
                compiler_fence(Ordering::SeqCst);
            } else {
                put(to.add(at), from.add(at).read());
            }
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
