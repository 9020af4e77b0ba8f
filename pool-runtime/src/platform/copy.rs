//! Copying words. A microcontroller's `memcpy` takes several times as long, and links 750 bytes.

use core::{
    mem::MaybeUninit,
    ptr::NonNull,
    sync::atomic::{Ordering, compiler_fence},
};

use super::hint::HAS_SHORTCUTS;

pub(crate) const WORD_BYTES: usize = size_of::<u32>();

/// Of the microcontrollers' cores, Arm's that have atomics do.
const HAS_UNALIGNED_ACCESS: bool = cfg!(all(target_arch = "arm", target_has_atomic = "32"));

/// Words that need not be initialised.
type Bits = MaybeUninit<u32>;

/// Keeps the optimiser from turning a loop back into a call of `memcpy` or its like.
#[inline(always)]
pub(crate) fn keep_as_loop() {
    if HAS_SHORTCUTS {
        compiler_fence(Ordering::SeqCst);
    }
}

/// Moves a block of `old_bytes` to one of `new_bytes`, unless it stays. The two may overlap if `to` is the
/// lower.
///
/// # Safety
///
/// Both are made of whole aligned words, and are the caller's.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) unsafe fn move_bytes_down(
    from: NonNull<u8>,
    to: NonNull<u8>,
    old_bytes: usize,
    new_bytes: usize,
) {
    if from.as_ptr() != to.as_ptr() {
        let bytes = if old_bytes < new_bytes { old_bytes } else { new_bytes };
        // SAFETY: both have the words that hold those bytes.
        unsafe {
            move_words_down(from.cast(), to.cast(), bytes.wrapping_add(WORD_BYTES - 1) / WORD_BYTES)
        };
    }
}

/// Moves `count` words. The two ranges may overlap if `to` is the lower.
///
/// # Safety
///
/// `from` can be read, and `to` written, for that many words.
#[inline(never)]
unsafe fn move_words_down(from: NonNull<u32>, to: NonNull<u32>, count: usize) {
    let (mut from, mut to) = (from.as_ptr().cast::<Bits>(), to.as_ptr().cast::<Bits>());
    let (rounds_end, end) = (from.wrapping_add(count & !3), from.wrapping_add(count));
    // SAFETY: the steps add up to `count` words, and each reads before it writes.
    unsafe {
        while from != rounds_end {
            let (a, b, c, d) = (*from, *from.add(1), *from.add(2), *from.add(3));
            (*to, *to.add(1), *to.add(2), *to.add(3)) = (a, b, c, d);
            keep_as_loop();
            (from, to) = (from.add(4), to.add(4));
        }
        while from != end {
            *to = *from;
            keep_as_loop();
            (from, to) = (from.add(1), to.add(1));
        }
    }
}

/// Copies the eight words from `at` on. Each end is aligned as `F` or `T`, types of four bytes. It
/// has no loop, so it stays unrolled when built for size.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn copy_eight<F, T>(from: NonNull<F>, to: NonNull<T>, at: usize) {
    const { assert!(size_of::<F>() == WORD_BYTES && size_of::<T>() == WORD_BYTES) };
    // SAFETY: both ends have these words, which need not be initialised.
    unsafe {
        let (from, to) = (from.add(at), to.add(at));
        // Arm makes this a few `ldm`s and `stm`s. RISC-V, built for size, would call `memcpy`.
        if !cfg!(target_arch = "riscv32") && align_of::<F>().min(align_of::<T>()) == WORD_BYTES {
            return from.cast::<Bits>().copy_to_nonoverlapping(to.cast(), 8);
        }
        copy_four(from, to);
        copy_four(from.add(4), to.add(4));
    }
}

/// The loads come first, so that the accesses at an aligned end can be merged.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn copy_four<F, T>(from: NonNull<F>, to: NonNull<T>) {
    // SAFETY: both ends have these words.
    unsafe {
        let (a, b, c, d) = (load(from), load(from.add(1)), load(from.add(2)), load(from.add(3)));
        store(to, a);
        store(to.add(1), b);
        store(to.add(2), c);
        store(to.add(3), d);
    }
}

#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn load<W>(from: NonNull<W>) -> Bits {
    let from = from.cast::<Bits>();
    // SAFETY: the word may be read, and is aligned as `W`.
    unsafe { if align_of::<W>() == WORD_BYTES { from.read() } else { from.read_unaligned() } }
}

#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn store<W>(to: NonNull<W>, word: Bits) {
    let to = to.cast::<Bits>();
    // SAFETY: the word may be written, and is aligned as `W`.
    unsafe { if align_of::<W>() == WORD_BYTES { to.write(word) } else { to.write_unaligned(word) } }
}

/// Copies up to 32 words in a straight line. `count` must be a constant once this is inlined.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn copy_straight<F, T>(from: NonNull<F>, to: NonNull<T>, count: usize) {
    let rest = count / 8 * 8;
    macro_rules! written_out {
        ($($eight:literal)*; $($one:literal)*) => {
            // SAFETY: both ends have these words.
            unsafe {
                $(if $eight < rest { copy_eight(from, to, $eight) })*
                $(if rest + $one < count { store(to.add(rest + $one), load(from.add(rest + $one))) })*
            }
        };
    }
    written_out!(0 8 16 24; 0 1 2 3 4 5 6);
}

/// Copies `count` words between places that are aligned as `F` and `T`, types of four bytes.
///
/// # Safety
///
/// As for `copy_nonoverlapping`.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) unsafe fn copy_words<F, T>(from: NonNull<F>, to: NonNull<T>, count: usize) {
    #[inline(never)]
    unsafe fn copy_unit<F, T>(from: NonNull<F>, to: NonNull<T>) {
        // SAFETY: both ends have a unit's words.
        unsafe { copy_straight(from, to, 32) };
    }
    // SAFETY: both ends have `count` words, and do not overlap.
    unsafe {
        if count == 32 && (HAS_UNALIGNED_ACCESS || align_of::<F>() == align_of::<T>()) {
            copy_unit(from, to);
        } else {
            copy_in_rounds(from, to, count);
        }
    }
}

#[inline(never)]
unsafe fn copy_in_rounds<F, T>(mut from: NonNull<F>, mut to: NonNull<T>, count: usize) {
    // SAFETY: the steps add up to `count` words.
    unsafe {
        for _ in 0..count / 8 {
            copy_eight(from, to, 0);
            keep_as_loop();
            (from, to) = (from.add(8), to.add(8));
        }
        for at in 0..count % 8 {
            store(to.add(at), load(from.add(at)));
            keep_as_loop();
        }
    }
}

/// # Safety
///
/// As for `copy_nonoverlapping`.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) unsafe fn copy_bytes(from: NonNull<u8>, to: NonNull<u8>, count: usize) {
    // SAFETY: both ends have that many bytes, and do not overlap.
    unsafe {
        if (from.addr().get() | to.addr().get() | count).is_multiple_of(WORD_BYTES) {
            copy_words::<u32, u32>(from.cast(), to.cast(), count / WORD_BYTES);
        } else if HAS_UNALIGNED_ACCESS && (to.addr().get() | count).is_multiple_of(WORD_BYTES) {
            copy_words::<[u8; WORD_BYTES], u32>(from.cast(), to.cast(), count / WORD_BYTES);
        } else {
            from.copy_to_nonoverlapping(to, count);
        }
    }
}

/// Room for a copy, aligned so that it is made a word at a time.
#[repr(C, align(4))]
pub(crate) struct OnWords<V>(pub(crate) MaybeUninit<V>);

/// Copies a value to where it can be read as words.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn copy_value<T: Copy>(from: &T, to: &mut OnWords<T>) {
    /// The optimiser can see that this touches nothing else. So it passes a caller's own value here,
    /// where it would otherwise `memcpy` it into the argument first.
    #[inline(never)]
    fn by_words<T>(from: &T, to: &mut OnWords<T>) {
        let (from, to) = (NonNull::from(from), NonNull::from(to).cast::<u32>());
        // SAFETY: the copy is of one `T`, which is up to 32 whole words.
        unsafe {
            if align_of::<T>() >= WORD_BYTES {
                copy_straight(from.cast::<u32>(), to, size_of::<T>() / WORD_BYTES);
            } else {
                copy_straight(from.cast::<[u8; WORD_BYTES]>(), to, size_of::<T>() / WORD_BYTES);
            }
        }
    }
    if const {
        matches!(size_of::<T>() / WORD_BYTES, 9..=32)
            && size_of::<T>().is_multiple_of(WORD_BYTES)
            && (HAS_UNALIGNED_ACCESS || align_of::<T>() >= WORD_BYTES)
    } {
        by_words(from, to);
    } else {
        to.0.write(*from);
    }
}

/// As `read`. The optimiser can point the copy straight at the caller's result.
///
/// # Safety
///
/// `from` has a valid `T`, and is aligned for it.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) unsafe fn read_value<T>(from: NonNull<u32>) -> T {
    let (mut value, words) = (MaybeUninit::<T>::uninit(), size_of::<T>() / WORD_BYTES);
    let to = NonNull::from(&mut value);
    // SAFETY: each copy is of exactly one `T`.
    unsafe {
        if words <= 8 || !size_of::<T>().is_multiple_of(WORD_BYTES) {
            return from.cast().read();
        } else if align_of::<T>() >= WORD_BYTES {
            copy_words::<u32, u32>(from, to.cast(), words);
        } else {
            copy_words::<u32, [u8; WORD_BYTES]>(from, to.cast(), words);
        }
        value.assume_init()
    }
}
