//! Seeded random operations against the shadow model. `check` runs after each, and with it the
//! tree's order, heights and balance.

use pool_runtime::Set;
use pool_tests::{
    Declaration,
    shadow::{Operation, Shadow},
};

use crate::support::*;

fn explore<D: Declaration>(_: Set<D>, classes: &[(usize, usize)], spill: bool) {
    for seed in 0..12 {
        let mut random = fastrand::Rng::with_seed(seed);
        // SAFETY: each test has its own set.
        let mut shadow = unsafe { Shadow::<D>::new(classes, spill) };
        (0..1_200).for_each(|_| shadow.apply(Operation::from_bytes(random.u32(..).to_le_bytes())));
        shadow.finish();
    }
}

with_and_without_ecc!(classes, (a = 8x5, b = 12x3, c = 64x9, d = 64x2, e = 200x4), {
    explore(Pools::new(), &[(8, 5), (12, 3), (64, 9), (64, 2), (200, 4)], false);
});

with_and_without_ecc!(spilling, (a = 8x5, b = 12x3, c = 64x9, d = 200x4, spill = true), {
    explore(Pools::new(), &[(8, 5), (12, 3), (64, 9), (200, 4)], true);
});

on_every_heap!(heap_alone, (heap = 24KiB), {
    explore(Pools::new(), &[], false);
});

on_every_heap!(everything, (a = 8x3, b = 48x2, c = 100x2, spill = true, heap = 6KiB, max_chunks = 5), {
    Pools::add_region(&mut memory(4099)[3..]).unwrap();
    explore(Pools::new(), &[(8, 3), (48, 2), (100, 2)], true);
});

with_set!(the_model_can_fail, (a = 8x5, b = 64x2), {
    assert!(panics(|| explore(Pools::new(), &[(8, 5), (64, 2)], true)), "it expects spilling");
    assert!(panics(|| explore(Pools::new(), &[(8, 4), (64, 2)], false)), "it expects fewer blocks");
});
