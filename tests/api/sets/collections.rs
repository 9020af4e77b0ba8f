//! Collections on the older versions of `allocator-api2`.

use allocator_api2_03::vec::Vec;
use hashbrown::HashMap;
use pool_runtime::{Heap, memory_pools, static_memory};

#[test]
fn hashbrown_lives_in_a_set_or_a_heap() {
    #[memory_pools(small = 64x2, heap = 16KiB)]
    mod set {}
    let heap: Heap = Heap::new("maps");
    heap.add_region(static_memory!(16 << 10).unwrap()).unwrap();
    let used = || [set::Pools::status().heap.unwrap().used, heap.status().usage.used];

    let (mut in_set, mut in_heap) = (HashMap::new_in(set::Pools::new()), HashMap::new_in(&heap));
    for key in 0..300u32 {
        in_set.insert(key, key * key);
        in_heap.insert(key, key + 1);
    }
    assert_eq!((in_set[&17], in_heap[&17]), (289, 18));
    assert!(used().iter().all(|&bytes| bytes >= 300 * 8));
    assert!(in_set.try_reserve(10_000).is_err() && in_heap.try_reserve(10_000).is_err());
    drop((in_set, in_heap));
    assert_eq!(used(), [0; 2]);
}

#[test]
fn a_vector_of_version_0_3_grows_and_shrinks() {
    #[memory_pools(heap = 4KiB, ecc = false)]
    mod set {}
    let used = || set::Pools::status().heap.unwrap().used;

    let mut numbers = Vec::new_in(set::Pools::new());
    (0..500u16).for_each(|number| numbers.push(number));
    assert!(used() >= 1000 && numbers.try_reserve(4096).is_err());
    numbers.truncate(3);
    numbers.shrink_to_fit();
    assert!(numbers[..] == [0, 1, 2] && used() < 100);
    drop(numbers);
    assert_eq!(used(), 0);
}
