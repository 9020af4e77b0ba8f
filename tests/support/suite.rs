//! Shared helpers.

use std::{
    mem::MaybeUninit,
    ptr::NonNull,
    sync::atomic::{AtomicUsize, Ordering},
};

use pool_runtime::PoolSet;
pub(crate) use pool_test_support::{layout, pattern::Filled};

/// One test in a module `$name`, with a set of its own whose items are in scope.
macro_rules! with_set {
    ($name:ident, ($($declaration:tt)*), $body:block) => {
        #[pool_runtime::memory_pools($($declaration)*)]
        mod $name {
            #[allow(unused_imports, reason = "not every body needs them")]
            use super::*;

            #[test]
            fn run() $body
        }
    };
}

/// The test with ECC on and off. `ECC` says which.
macro_rules! with_and_without_ecc {
    ($name:ident, ($($declaration:tt)*), $body:block) => {
        mod $name {
            #[allow(unused_imports, reason = "not every body needs them")]
            use super::*;
            with_set!(ecc, ($($declaration)*), { #[allow(dead_code)] const ECC: bool = true; $body });
            with_set!(plain, ($($declaration)*, ecc = false), { #[allow(dead_code)] const ECC: bool = false; $body });
        }
    };
}

/// `$each` under every fit.
macro_rules! under_each_fit {
    ($each:ident, $name:ident, ($($declaration:tt)*), $body:block) => {
        mod $name {
            #[allow(unused_imports, reason = "not every body needs them")]
            use super::*;
            $each!(tlsf, ($($declaration)*, fit = tlsf), $body);
            $each!(best, ($($declaration)*, fit = best), $body);
            $each!(first, ($($declaration)*, fit = first), $body);
        }
    };
}

/// The test under every fit, with ECC on and off.
macro_rules! on_every_heap {
    ($($test:tt)*) => { under_each_fit!(with_and_without_ecc, $($test)*); };
}

/// Memory full of garbage, on a 16-byte boundary.
pub(crate) fn memory(bytes: usize) -> &'static mut [MaybeUninit<u8>] {
    let memory = vec![MaybeUninit::new(0xA5); bytes + 16].leak();
    let skip = memory.as_ptr().align_offset(16);
    &mut memory[skip..skip + bytes]
}

pub(crate) fn take<S: PoolSet>(size: usize) -> Filled {
    static SEED: AtomicUsize = AtomicUsize::new(0);
    Filled::new::<S>(layout(size, 4), SEED.fetch_add(1, Ordering::Relaxed) as u32).unwrap()
}

/// Blocks of `size` until there are no more.
pub(crate) fn take_all<S: PoolSet>(size: usize) -> Vec<Filled> {
    (0..).map_while(|seed| Filled::new::<S>(layout(size, 4), seed).ok()).collect()
}

pub(crate) fn free_all<S: PoolSet>(blocks: impl IntoIterator<Item = Filled>) {
    blocks.into_iter().for_each(Filled::free::<S>);
}

pub(crate) fn heap_of<S: PoolSet>() -> pool_runtime::HeapStatus {
    S::status().heap.unwrap()
}

#[track_caller]
pub(crate) fn assert_one_hole_a_region<S: PoolSet>() {
    let heap = heap_of::<S>();
    assert_eq!((heap.used, heap.used_blocks, heap.free_blocks), (0, 0, heap.regions));
}

/// The pointer `bytes` away from `start`, for frees that must be refused.
pub(crate) fn beside(start: NonNull<u8>, bytes: isize) -> NonNull<u8> {
    NonNull::new(start.as_ptr().wrapping_offset(bytes)).unwrap()
}

/// Counts its drops, and may panic in one.
pub(crate) struct Tracked<'a> {
    pub(crate) drops: &'a AtomicUsize,
    pub(crate) panics: bool,
}

impl<'a> Tracked<'a> {
    pub(crate) fn new(drops: &'a AtomicUsize) -> Self {
        Self { drops, panics: false }
    }
}

impl Drop for Tracked<'_> {
    fn drop(&mut self) {
        self.drops.fetch_add(1, Ordering::Relaxed);
        assert!(!self.panics, "a destructor panics, as this test wants");
    }
}

pub(crate) fn panics(f: impl FnOnce()) -> bool {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(f)).is_err()
}
