//! What a request by size leaves, and where it goes instead.

use pool_runtime::{
    PoolBuf,
    fault_injection::{control, flip},
};

use crate::{support::*, *};

with_and_without_ecc!(every_request_by_size_leaves_it, (tiny = 8x1, eth = 64x5 { reserve = 2 }), {
    // The second round takes blocks from the free list, not from the mark.
    for _ in 0..2 {
        let by_size = all_by_size::<Pools>(40);
        assert_eq!((by_size.len(), Pools::available(Category::Eth)), (3, 2));
        let failed = Pools::status().classes[1].failed;
        assert_eq!(PoolBox::new([0u8; 40]).unwrap_err().to_string(), "class `eth` is full");
        assert!(PoolBox::<[u8]>::zeroed_slice(40).is_err() && PoolArc::new([0u8; 40]).is_err());
        assert!(Pools::alloc_raw(layout(40, 4)).is_err());
        // SAFETY: the layout has bytes.
        assert!(unsafe { std::alloc::GlobalAlloc::alloc(&Pools::new(), layout(40, 4)) }.is_null());
        let mut small = take::<Pools>(8);
        // SAFETY: the block is this set's.
        assert!(unsafe { small.resize::<Pools>(layout(40, 4)) }.is_err());
        small.free::<Pools>();
        assert_eq!(Pools::status().classes[1].failed, failed + 6);

        let mut by_name = all_by_name::<Pools>(Category::Eth);
        assert_eq!(by_name.len(), 2);
        // Whoever frees, the reserve fills first.
        by_name.pop();
        assert!(PoolBuf::<Pools>::with_capacity(40).is_err());
        drop(by_size);
        assert_eq!(all_by_size::<Pools>(40).len(), 2);
    }
    assert_idle(Pools::new());
});

with_and_without_ecc!(
    equal_sizes_and_spill,
    (rx=32x2 { reserve=2 }, tx=32x3 { reserve=1 }, big=64x3 { reserve=1 }, spill=true),
    {
        let by_size = all_by_size::<Pools>(32);
        let classes = Vec::from_iter(by_size.iter().map(|it| category_of(it.as_ptr()).unwrap()));
        assert_eq!(classes, [Category::Tx, Category::Tx, Category::Big, Category::Big]);
        assert!(by_size.iter().all(|it| it.capacity() == 32));
        assert_eq!(Category::ALL.map(|class| all_by_name::<Pools>(class).len()), [2, 1, 1]);
        drop(by_size);
        // By name there is no spill.
        assert_eq!(Category::ALL.map(|class| all_by_name::<Pools>(class).len()), [2, 3, 3]);

        // A block that shrinks does not move into a reserve.
        let held = [(); 2].map(|()| PoolBox::new_in(1u8, Category::Tx).unwrap());
        let mut block = take::<Pools>(64);
        // SAFETY: the block is this set's.
        unsafe { block.resize::<Pools>(layout(8, 4)) }.unwrap();
        assert_eq!(category_of(block.start().as_ptr()), Some(Category::Big));
        block.free::<Pools>();
        drop(held);
        assert_idle(Pools::new());
    }
);

with_and_without_ecc!(
    chunks_and_the_heap_come_next,
    (eth = 64x3 { reserve = 2 }, heap = 1KiB, max_chunks = 1),
    {
        let by_size = all_by_size::<Pools>(60);
        let in_class = by_size.iter().filter(|it| category_of(it.as_ptr()).is_some()).count();
        assert!(in_class == 1 + 3 && by_size.len() > in_class);
        assert_eq!(all_by_name::<Pools>(Category::Eth).len(), 2);
        drop(by_size);
        // Neither the empty chunk nor the heap serves a name.
        assert_eq!(all_by_name::<Pools>(Category::Eth).len(), 3);
        let large = PoolBuf::<Pools>::with_capacity(300).unwrap();
        assert_eq!((large.capacity(), category_of(large.as_ptr())), (304, None));
        drop(large);
        assert_idle(Pools::new());
    }
);

with_set!(no_flip_opens_or_loses_it, (eth = 16x6 { reserve = 2 }), {
    let control = control::<Pools>();
    for bit in 0..control.len() * 8 {
        // SAFETY: no block is live.
        unsafe { Pools::reset() };
        // One block is live, two are on the list, and three were never used.
        let [held, ..] = [(); 3].map(|()| EccBox::new(7u32).unwrap());
        // SAFETY: it is one bit of the bookkeeping.
        unsafe { flip::<Pools>(control.as_ptr().cast(), bit) };
        let by_size = all_by_size::<Pools>(16);
        assert!(EccBox::new(1u32).is_err(), "bit {bit}");
        assert_eq!((by_size.len(), all_by_name::<Pools>(Category::Eth).len()), (3, 2), "bit {bit}");
        assert_eq!(held.read(), Ok(7));
        // So that no second flip meets this one.
        Pools::scrub(usize::MAX);
    }
    assert!(Pools::status().corrected > 96);
});

const KEPT: usize = 1;

macro_rules! three {
    () => {
        3
    };
}

with_set!(
    braces_hold_options_only_after_a_count,
    (
        sum = 8 x { 2 + 2 },
        both = 12 x { 2 + 2 } { reserve = KEPT + 2, },
        called = 16 x three! {},
        called_too = 20 x three! {} { reserve = (KEPT) },
        typed = [[u32; 6]; 2] { reserve = 1 },
        none = 28x2 { reserve = 0 },
        empty = 32x2 {},
        #[cfg(any())]
        reserve = 36x2 { reserve = 2 },
        #[cfg(all())]
        reserve = 36x5 { reserve = 1 },
        ecc = false
    ),
    {
        let by_size = |class: Category| all_by_size::<Pools>(class.block_size()).len();
        assert_eq!(Category::ALL.map(Category::block_count), [4, 4, 3, 3, 2, 2, 2, 5]);
        assert_eq!(Category::ALL.map(by_size), [4, 1, 3, 2, 1, 2, 2, 4]);
    }
);
