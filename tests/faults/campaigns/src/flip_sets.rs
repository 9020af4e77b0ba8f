//! The sets for the single-flip campaign. Each can run once in a program, as it must start unused.

use core::{mem::MaybeUninit, ptr::NonNull};

use pool_runtime::memory_pools;

use crate::flips::{Bench, State, Tally};

macro_rules! class_campaign {
    ($(#[$doc:meta])* $name:ident, $value:ident, $sizes:expr, $($declaration:tt)*) => {
        $(#[$doc])*
        pub fn $name() -> Tally {
            #[memory_pools($($declaration)*)]
            mod set {}
            Bench::<_, set::$value<[u8]>>::new(&$sizes, None, &mut [0; set::RAM_BYTES + set::SEAL_BYTES]).run(|_| {})
        }
    };
}

class_campaign! {
    /// Three classes, one with blocks of two units.
    classes, EccBox, [8, 64, 160], small = 8x12, medium = 64x8, large = 160x4
}

class_campaign! {
    /// The same set and steps with `ecc = false`.
    classes_without_ecc, PoolBox, [8, 64, 160], small = 8x12, medium = 64x8, large = 160x4, ecc = false
}

class_campaign! {
    /// The set from the README.
    example_set, EccBox, [8, 64, 128], small = 8x64, medium = 64x32, large = 128x16
}

/// A class, a chunk and a heap, whose calls are all made inside an account with a limit.
pub fn accounts() -> Tally {
    #[memory_pools(small = 8x3, heap = 640, max_chunks = 1, accounts = { radio = 512 })]
    mod set {}
    set::Account::Radio.scope(|| {
        let mut saved = [0; set::RAM_BYTES + set::SEAL_BYTES];
        Bench::<_, set::EccBox<[u8]>>::new(&[8, 24, 50], None, &mut saved).run(|state| {
            assert!(state != State::Full || set::Account::Radio.status().failed > 0);
        })
    })
}

const REGION_BYTES: usize = 768;

#[repr(align(16))]
struct Region([MaybeUninit<u8>; REGION_BYTES]);

macro_rules! heap_campaign {
    ($($name:ident: $fit:ident),*) => {$(
        /// A set with a fragmented heap, two regions, a chunk and a queue.
        pub fn $name() -> Tally {
            #[memory_pools(small = 8x3, heap = 1280, max_chunks = 1, fit = $fit, wait = true)]
            mod set {}
            static mut REGION: Region = Region([MaybeUninit::uninit(); REGION_BYTES]);
            assert_eq!(set::Pools::status().heap.map(|heap| heap.regions), Some(1), "this campaign ran before");
            // SAFETY: this is the first run, so the memory is unused. The campaign touches it only
            // while no call on the set is running.
            let region = unsafe {
                let region = &raw mut REGION.0;
                set::Pools::add_region(&mut *region).unwrap();
                NonNull::slice_from_raw_parts(NonNull::new_unchecked(region.cast::<u8>()), REGION_BYTES)
            };
            let mut saved = [0; set::RAM_BYTES + set::SEAL_BYTES + REGION_BYTES];
            Bench::<_, set::EccBox<[u8]>>::new(&[8, 24, 50, 70, 100], Some(region), &mut saved).run(|state| {
                let status = set::Pools::status();
                let is_rich = status.classes[0].chunks == 1 && status.heap.is_some_and(|heap| heap.free_blocks >= 8);
                assert!(state != State::PartUsed || is_rich, "{status}");
            })
        }
    )*};
}

heap_campaign!(tlsf_heap: tlsf, best_fit_heap: best, first_fit_heap: first);
