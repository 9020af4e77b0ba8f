//! Classes that grow.

use pool_runtime::FreeError;

use crate::support::*;

on_every_heap!(
    a_request_tries_each_place_in_order,
    (small = 8x2, large = 32x1, spill = true, heap = 1KiB, max_chunks = 1),
    {
        let blocks = [(); 6].map(|()| take::<Pools>(8));
        let (small, large) = (Some(Category::Small), Some(Category::Large));
        assert_eq!(
            blocks.each_ref().map(|block| category_of(block.start().as_ptr())),
            [small, small, small, small, large, None]
        );
        let class = Pools::status().class(Category::Small);
        assert_eq!(
            (class.chunks, class.total, class.used, class.peak, class.failed),
            (1, 4, 4, 4, 0)
        );

        let [a, b, c, d, e, f] = blocks;
        free_all::<Pools>([a, b, c, e, f]);
        assert_eq!((Pools::trim(), Pools::available(Category::Small)), (0, 3));
        d.free::<Pools>();
        assert_eq!((Pools::trim(), Pools::available(Category::Small)), (1, 2));
        assert_eq!(Pools::status().class(Category::Small).peak, 4);
        assert_one_hole_a_region::<Pools>();
    }
);

with_and_without_ecc!(
    the_map_finds_every_chunk_at_both_edges,
    (a = 8x2, b = 24x2, heap = 2KiB, max_chunks = 64),
    {
        Pools::add_region(memory(4096)).unwrap();
        let mut random = fastrand::Rng::with_seed(1);
        let mut blocks = Vec::new();
        for _ in 0..4 {
            while Pools::status().classes.iter().map(|class| class.chunks).sum::<usize>() < 64 {
                let class = Category::ALL[random.usize(..2)];
                blocks.push((class, take::<Pools>(class.block_size())));
            }
            for (class, block) in &blocks {
                for edge in [0, class.block_size() as isize - 1] {
                    assert_eq!(category_of(beside(block.start(), edge).as_ptr()), Some(*class));
                }
            }
            random.shuffle(&mut blocks);
            free_all::<Pools>(blocks.drain(30..).map(|(_, block)| block));
            assert!(Pools::trim() > 10);
            assert_eq!(Pools::check(), Ok(()));
        }
    }
);

with_and_without_ecc!(
    bad_frees_in_and_around_a_chunk_are_refused,
    (a = 16x2, heap = 1KiB, max_chunks = 1),
    {
        let [_, _, first, second] = [16; 4].map(take::<Pools>);
        assert_eq!(category_of(beside(first.start(), -1).as_ptr()), None);
        assert_eq!(category_of(beside(second.start(), 16).as_ptr()), None);
        // SAFETY: neither is a live block. With ECC the second is where the chunk's heap block starts.
        unsafe {
            assert_eq!(Pools::free_raw(beside(first.start(), 8)), Err(FreeError::NotABlock));
            assert!(Pools::free_raw(beside(first.start(), -16)).is_err());
        }
        assert_eq!((heap_of::<Pools>().used_blocks, Pools::check()), (1, Ok(())));
    }
);

with_set!(sealed_values_stay_in_declared_blocks, (a = 8x1, heap = 1KiB, max_chunks = 1), {
    let _declared = EccBox::new(1u32).unwrap();
    assert_eq!(EccBox::new(2u32).unwrap_err().into_inner(), 2);
    let (in_chunk, on_heap) = (PoolBox::new(3u32).unwrap(), PoolBox::new([4u8; 99]).unwrap());
    assert_eq!((*in_chunk.seal().unwrap_err(), on_heap.seal().unwrap_err()[0]), (3, 4));
});
