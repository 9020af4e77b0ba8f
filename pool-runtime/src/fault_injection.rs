//! Refuses requests and flips bits in a set's RAM, so that you can test your own recovery code.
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

use core::{fmt, ptr::NonNull};

use crate::{
    PoolSet,
    owner::lock,
    set::{Declaration, SetOf, failures::set_countdown},
};

/// Serves `requests` more, and refuses the next, as if the set were full. The ones after that are served again.
///
/// A request is any new block, or a resize that grows, from any caller and through any interface. The refusal
/// is counted and reported as a real one is. `reclaim` is not asked, and a waiter is neither counted nor refused.
///
/// ```
/// #[pool_runtime::memory_pools(small = 8x4)]
/// mod config {}
///
/// # fn main() {
/// pool_runtime::fault_injection::fail_after::<config::Pools>(1);
/// assert_eq!([1, 2, 3].map(|it| config::PoolBox::new(it).is_ok()), [true, false, true]);
/// # }
/// ```
pub fn fail_after<S: PoolSet>(requests: usize) {
    set_countdown::<S::__Declared>(requests.saturating_add(1));
}

/// A run of [`fail_each`] that left blocks behind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Leak {
    /// Which run it was, from 1. That is also which of its requests was to be refused.
    pub run: usize,
    /// How many more blocks were live after it than before.
    pub blocks: usize,
    /// Whether it made so many requests. If not, it leaks without any refusal.
    pub was_refused: bool,
}

impl fmt::Display for Leak {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { run, blocks, was_refused } = *self;
        write!(f, "run {run} left {blocks} block{} behind, ", if blocks == 1 { "" } else { "s" })?;
        if was_refused {
            write!(f, "with request {run} refused")
        } else {
            f.write_str("with no request refused")
        }
    }
}

impl core::error::Error for Leak {}

/// A chunk is a block of the heap, but no one's.
fn live_blocks<S: PoolSet>() -> usize {
    let status = SetOf::<S>::status();
    let classes = status.classes.as_ref().iter();
    let (used, chunks) = classes.fold((0, 0), |sums, it| (sums.0 + it.used, sums.1 + it.chunks));
    (used + status.heap.map_or(0, |heap| heap.used_blocks)).saturating_sub(chunks)
}

/// Runs `f` with its first request refused, then with its second, and so on, until a run meets no refusal.
/// Returns how many there were. What `f` returns is dropped.
///
/// Every caller's requests and blocks count, so give a test a set of its own.
///
/// # Errors
///
/// Names the first run that left blocks behind.
pub fn fail_each<S: PoolSet>(mut f: impl Run) -> Result<usize, Leak> {
    scopeguard::defer! { set_countdown::<S::__Declared>(0); }
    let mut run = 1;
    loop {
        let before = live_blocks::<S>();
        set_countdown::<S::__Declared>(run);
        f.run();
        let was_refused = set_countdown::<S::__Declared>(0) == 0;
        match live_blocks::<S>().saturating_sub(before) {
            0 if was_refused => run += 1,
            0 => return Ok(run - 1),
            blocks => return Err(Leak { run, blocks, was_refused }),
        }
    }
}

/// A closure for [`fail_each`]: any that takes no argument.
pub trait Run {
    /// Calls it, and drops what it returns.
    fn run(&mut self);
}

impl<F: FnMut() -> R, R> Run for F {
    fn run(&mut self) {
        self();
    }
}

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
