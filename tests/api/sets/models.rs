//! Seeded random operations against the shadow model. `check` runs after each.

use pool_runtime::Set;
use pool_test_support::{
    Declaration,
    shadow::{Operation, Shadow},
};

use crate::support::*;

fn explore<D: Declaration>(_: Set<D>, classes: &[(usize, usize)], spill: bool, chunks: usize) {
    for seed in 0..6 {
        let mut random = fastrand::Rng::with_seed(seed);
        // SAFETY: each test has its own set.
        let mut shadow = unsafe { Shadow::<D>::new(classes, spill, chunks) };
        (0..1_200)
            .for_each(|_| _ = shadow.apply(Operation::from_bytes(random.u32(..).to_le_bytes())));
        shadow.finish();
    }
}

with_and_without_ecc!(classes, (a = 8x2, b = 12x3, c = 64x2, d = 64x2, e = 200x4), {
    explore(Pools::new(), &[(8, 2), (12, 3), (64, 2), (64, 2), (200, 4)], false, 0);
});

with_and_without_ecc!(spilling, (a = 8x2, b = 12x3, c = 64x3, d = 200x4, spill = true), {
    explore(Pools::new(), &[(8, 2), (12, 3), (64, 3), (200, 4)], true, 0);
});

on_every_heap!(heap_alone, (heap = 24KiB), {
    explore(Pools::new(), &[], false, 0);
});

on_every_heap!(
    everything,
    (a = 8x3, b = 48x2, c = 100x2, spill = true, heap = 6KiB, max_chunks = 5),
    {
        Pools::add_region(&mut memory(4099)[3..]).unwrap();
        explore(Pools::new(), &[(8, 3), (48, 2), (100, 2)], true, 5);
    }
);

with_and_without_ecc!(
    equal_classes_with_chunks,
    (a = 12x2, b = 64x2, c = 64x1, heap = 2KiB, max_chunks = 3),
    {
        explore(Pools::new(), &[(12, 2), (64, 2), (64, 1)], false, 3);
    }
);

with_set!(the_model_knows_when_a_class_grows, (a = 8x1, heap = 4KiB, max_chunks = 2), {
    for chunks in [1, 3] {
        assert!(panics(|| explore(Pools::new(), &[(8, 1)], false, chunks)));
    }
});

with_set!(the_model_can_fail, (a = 8x1, b = 64x9), {
    assert!(panics(|| explore(Pools::new(), &[(8, 1), (64, 9)], true, 0)), "it expects spilling");
    assert!(
        panics(|| explore(Pools::new(), &[(8, 1), (64, 8)], false, 0)),
        "it expects fewer blocks"
    );
});
