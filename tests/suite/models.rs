//! Seeded random operations against the shadow model. `check` runs after each, and with it the
//! tree's order, heights and balance.

use pool_runtime::Set;
use pool_test_support::{
    Declaration,
    shadow::{Operation, Shadow},
};

use crate::support::*;

fn explore<D: Declaration>(_: Set<D>, classes: &[(usize, usize)], spill: bool) {
    for seed in 0..6 {
        let mut random = fastrand::Rng::with_seed(seed);
        // SAFETY: each test has its own set.
        let mut shadow = unsafe { Shadow::<D>::new(classes, spill) };
        (0..1_200).for_each(|_| shadow.apply(Operation::from_bytes(random.u32(..).to_le_bytes())));
        shadow.finish();
    }
}

with_and_without_ecc!(classes, (a = 8x2, b = 12x3, c = 64x2, d = 64x2, e = 200x4), {
    explore(Pools::new(), &[(8, 2), (12, 3), (64, 2), (64, 2), (200, 4)], false);
});

with_and_without_ecc!(spilling, (a = 8x2, b = 12x3, c = 64x3, d = 200x4, spill = true), {
    explore(Pools::new(), &[(8, 2), (12, 3), (64, 3), (200, 4)], true);
});

on_every_heap!(heap_alone, (heap = 24KiB), {
    explore(Pools::new(), &[], false);
});

on_every_heap!(
    everything,
    (a = 8x3, b = 48x2, c = 100x2, spill = true, heap = 6KiB, max_chunks = 5),
    {
        Pools::add_region(&mut memory(4099)[3..]).unwrap();
        explore(Pools::new(), &[(8, 3), (48, 2), (100, 2)], true);
    }
);

with_set!(the_model_can_fail, (a = 8x1, b = 64x9), {
    assert!(panics(|| explore(Pools::new(), &[(8, 1), (64, 9)], true)), "it expects spilling");
    assert!(panics(|| explore(Pools::new(), &[(8, 1), (64, 8)], false)), "it expects fewer blocks");
});
