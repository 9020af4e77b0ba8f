//! Sequences of calls against the shadow model. The first byte picks the set, and every four after
//! it are one call.

#![no_main]

use std::{mem::MaybeUninit, sync::Once};

use pool_runtime::{Set, memory_pools};
use pool_test_support::{
    Declaration,
    shadow::{Operation, Shadow},
};

fn run<D: Declaration>(
    _: Set<D>,
    classes: &[(usize, usize)],
    spill: bool,
    chunks: usize,
    calls: &[u8],
) {
    // SAFETY: the fuzzer has one thread, and no block outlives a run.
    let mut shadow = unsafe { Shadow::<D>::new(classes, spill, chunks) };
    calls.as_chunks().0.iter().for_each(|&call| _ = shadow.apply(Operation::from_bytes(call)));
    shadow.finish();
}

/// A bank at an odd address that ends with its allocation, so the sanitizer sees any overrun.
fn bank() -> &'static mut [MaybeUninit<u8>] {
    &mut vec![MaybeUninit::new(0xA5); 3001].leak()[3..]
}

/// For each name, three sets with those options.
macro_rules! sets {
    ($($name:ident: ($($options:tt)*)),* $(,)?) => {
        $(mod $name {
            use super::*;

            #[memory_pools(heap = 12KiB, $($options)*)]
            mod alone {}

            #[memory_pools(a = 12x2, b = 64x2, c = 64x1, heap = 2KiB, max_chunks = 3, $($options)*)]
            mod tight {}

            #[memory_pools(
                a = 8x3, b = 48x2, c = 100x2, spill = true, heap = 4KiB, max_chunks = 5, $($options)*
            )]
            mod banked {}

            pub(super) const RUNS: [fn(&[u8]); 3] = [
                |calls| run(alone::Pools::new(), &[], false, 0, calls),
                |calls| run(tight::Pools::new(), &[(12, 2), (64, 2), (64, 1)], false, 3, calls),
                |calls| {
                    // A reset keeps added regions.
                    static ADDED: Once = Once::new();
                    ADDED.call_once(|| banked::Pools::add_region(bank()).unwrap());
                    run(banked::Pools::new(), &[(8, 3), (48, 2), (100, 2)], true, 5, calls);
                },
            ];
        })*

        const RUNS: &[fn(&[u8])] = [$($name::RUNS),*].as_flattened();
    };
}

sets! {
    tlsf_ecc: (fit = tlsf),
    best_ecc: (fit = best),
    first_ecc: (fit = first),
    tlsf_plain: (fit = tlsf, ecc = false),
    best_plain: (fit = best, ecc = false),
    first_plain: (fit = first, ecc = false),
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let [set, calls @ ..] = input {
        RUNS[usize::from(*set) % RUNS.len()](calls);
    }
});
