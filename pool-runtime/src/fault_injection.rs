//! Flips bits in a set's RAM, so that you can test your own recovery code.
//!
//! ```
//! use pool_runtime::fault_injection::flip;
//!
//! #[pool_runtime::memory_pools(tables = 64x2)]
//! mod config {}
//!
//! # fn main() {
//! let table = config::EccBox::new([7u8; 64]).unwrap();
//! // SAFETY: the bits are in a sealed value, and there are at most two in its unit.
//! let flip_bit = |bit| unsafe { flip::<config::Pools>(table.as_ptr().cast(), bit) };
//!
//! flip_bit(100);
//! assert_eq!(table.read(), Ok([7; 64]));
//! flip_bit(100);
//! flip_bit(200);
//! assert!(table.read().is_err());
//! # }
//! ```

use core::ptr::NonNull;

use crate::{
    PoolSet,
    owner::lock,
    set::{Declaration, SetOf},
};

/// The set's static bookkeeping, with the tags of its units.
pub fn control<S: PoolSet>() -> NonNull<[u8]> {
    S::__Declared::CONTROL
}

/// The check words of the set's sealed values: one for each unit of each declared block.
pub fn check_words<S: PoolSet>() -> NonNull<[u8]> {
    S::__Declared::CHECK_WORDS
}

/// The set's declared blocks, and its heap's arena.
pub fn storage<S: PoolSet>() -> NonNull<[u8]> {
    S::__Declared::STORAGE
}

/// Flips the bit that is `bit` bits after `start`. It holds the set's lock, so no call is midway
/// through a word or unit.
///
/// # Safety
///
/// That byte may be written, no reference to it is live outside the set, and the flip is one that
/// the program can bear. With ECC the set bears one or two flips in any word or unit of its
/// bookkeeping and sealed values, and any in free space. It does not protect a plain `PoolBox`.
pub unsafe fn flip<S: PoolSet>(start: *const u8, bit: usize) {
    lock(SetOf::<S>::new(), |_| {
        // SAFETY: the byte may be read and written. It is volatile as it may be uninitialised.
        unsafe {
            let byte = start.add(bit / 8).cast_mut();
            byte.write_volatile(byte.read_volatile() ^ (1 << (bit % 8)));
        }
    });
}
