//! The sets for the campaigns of stray bytes and bursts. Each can run once in a program, and takes
//! the share of bursts to try.

use core::{mem::MaybeUninit, ptr::NonNull};
use std::boxed::Box;

use pool_runtime::memory_pools;

use crate::strays::{Outcomes, Strays};

const CLASS_SIZES: &[usize] = &[8, 64, 160];
const SMALL_SIZES: &[usize] = &[8, 24, 52, 72, 100];
const LARGE_SIZES: &[usize] = &[8, 100, 5_000, 150_000, 2_000_000];

#[repr(align(16))]
struct Region([MaybeUninit<u8>; 768]);

macro_rules! campaigns {
    ($($(#[$doc:meta])* $name:ident: $value:ident, $sizes:expr, $has_region:literal, ($($declaration:tt)*);)*) => {$(
        $(#[$doc])*
        pub fn $name(bursts_one_in: u32) -> [Outcomes; 2] {
            #[memory_pools($($declaration)*)]
            mod set {}
            let region = $has_region.then(|| {
                let memory = NonNull::from(&mut Box::leak(Box::new(Region([MaybeUninit::new(0); 768]))).0[..]);
                // SAFETY: the campaign touches the memory only while no call on the set is running.
                set::Pools::add_region(unsafe { &mut *memory.as_ptr() }).unwrap();
                NonNull::slice_from_raw_parts(memory.cast::<u8>(), memory.len())
            });
            Strays::<_, set::$value<[u8]>>::new($sizes, region).run_both(bursts_one_in)
        }
    )*};
}

campaigns! {
    /// Three classes, one with blocks of two units.
    classes: EccBox, CLASS_SIZES, false, (small = 8x12, medium = 64x8, large = 160x4);
    /// The same with `ecc = burst`.
    classes_with_burst: EccBox, CLASS_SIZES, false, (small = 8x12, medium = 64x8, large = 160x4, ecc = burst);
    /// The same with `ecc = false`.
    classes_without_ecc: PoolBox, CLASS_SIZES, false, (small = 8x12, medium = 64x8, large = 160x4, ecc = false);
    /// A fragmented TLSF heap with two regions, a chunk and a queue.
    tlsf_heap: EccBox, SMALL_SIZES, true, (small = 8x3, heap = 1280, max_chunks = 1, wait = true);
    /// The same under `fit = best`.
    best_fit_heap: EccBox, SMALL_SIZES, true, (small = 8x3, heap = 1280, max_chunks = 1, wait = true, fit = best);
    /// The same under `fit = first`.
    first_fit_heap: EccBox, SMALL_SIZES, true, (small = 8x3, heap = 1280, max_chunks = 1, wait = true, fit = first);
    /// A fragmented TLSF heap of 16 MiB.
    large_tlsf_heap: EccBox, LARGE_SIZES, false, (small = 8x3, heap = 16MiB);
    /// The same under `fit = best`.
    large_best_fit_heap: EccBox, LARGE_SIZES, false, (small = 8x3, heap = 16MiB, fit = best);
    /// The same under `fit = first`.
    large_first_fit_heap: EccBox, LARGE_SIZES, false, (small = 8x3, heap = 16MiB, fit = first);
}
