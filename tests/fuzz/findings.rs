//! What the fuzzers found, as ordinary tests. Refused declarations are in `tests/ui`.

#[pool_runtime::memory_pools(first = 64x2, second = 64x1, heap = 2KiB, max_chunks = 1)]
mod twins {}

/// The shadow model expects the chunk here, as it knows only how many blocks a class has free.
#[test]
fn an_equal_class_comes_before_a_chunk() {
    use twins::{Category::*, PoolBox, Pools, category_of};

    let take = || PoolBox::new([0u8; 64]).unwrap();
    let [a, b, in_second, in_chunk] = [take(), take(), take(), take()];
    let homes = [&a, &b, &in_second, &in_chunk].map(|block| category_of(block.as_ptr()).unwrap());
    assert_eq!(homes, [First, First, Second, First]);

    drop(in_second);
    assert_eq!((Pools::available(First), Pools::available(Second)), (1, 1));
    assert_eq!(category_of(take().as_ptr()), Some(Second));
}
