//! `PoolArc`.

use std::{
    fmt::Display,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
};

use pool_runtime::{fault_injection::flip, unsize};

use crate::support::*;

with_and_without_ecc!(the_last_owner_drops_and_frees, (small = 32x1), {
    let drops = AtomicUsize::new(0);
    let mut first = PoolArc::new(Tracked::new(&drops)).ok().unwrap();
    let second = first.clone();
    assert!(PoolArc::ptr_eq(&first, &second) && PoolArc::get_mut(&mut first).is_none());
    assert_eq!(PoolArc::strong_count(&first), 2);
    assert!(PoolArc::into_inner(second).is_none());
    PoolArc::get_mut(&mut first).unwrap().panics = true;
    assert_eq!((drops.load(Relaxed), Pools::available(Category::Small)), (0, 0));
    assert!(panics(|| drop(first)));
    assert_eq!((drops.load(Relaxed), Pools::available(Category::Small)), (1, 1));
});

with_and_without_ecc!(the_count_takes_four_bytes, (tiny = 4x1, small = 64x1, large = 128x1), {
    let held = (
        PoolArc::new(()).unwrap(),
        PoolArc::new([1u8; 60]).unwrap(),
        PoolArc::<[u8]>::from_slice(&[2; 61]).unwrap(),
    );
    assert_eq!(Category::ALL.map(Pools::available), [0, 0, 0]);
    assert_eq!(PoolArc::new([3u8; 60]).unwrap_err().into_inner(), [3; 60]);
    assert_eq!((*held.2.clone()).len(), 61);
    assert_eq!(PoolArc::into_inner(held.1), Some([1; 60]));
    drop((held.0, held.2));
    let shown = unsize!(PoolArc::new(5u8).unwrap() => dyn Display);
    assert_eq!(shown.clone().to_string(), "5");
    assert_eq!(PoolArc::strong_count(&shown), 1);
    drop(shown);
    assert_eq!(Category::ALL.map(Pools::available), [1, 1, 1]);
});

with_set!(a_saturated_count_never_frees, (only = 8x1), {
    let shared = PoolArc::new(1u8).unwrap();
    (0..1 << 22).for_each(|_| std::mem::forget(shared.clone()));
    drop(shared.clone());
    assert_eq!(PoolArc::strong_count(&shared), (1 << 22) - 1);
});

with_set!(the_count_survives_one_flip_and_leaks_after_two, (only = 8x2), {
    let with_flips = |bits: &[usize]| {
        let shared = PoolArc::new(1u32).unwrap();
        let count = pool_runtime::fault_injection::storage::<Pools>()
            .cast::<u8>()
            .as_ptr()
            .with_addr((&raw const *shared).addr() + 4);
        // SAFETY: these are bits of the coded count.
        bits.iter().for_each(|&bit| unsafe { flip::<Pools>(count, bit) });
        drop(shared.clone());
    };
    (0..32).for_each(|bit| with_flips(&[bit]));
    assert_eq!((Pools::status().corrected, Pools::available(Category::Only)), (32, 2));
    with_flips(&[12, 20]);
    assert_eq!((Pools::status().uncorrectable, Pools::available(Category::Only)), (1, 1));
});
