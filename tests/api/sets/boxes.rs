//! `PoolBox`.

use std::{
    collections::HashSet,
    fmt::{Debug, Display},
    pin::Pin,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    task::{Context, Poll, Waker},
};

use pool_runtime::{AllocError, unsize};

use crate::support::*;

with_and_without_ecc!(behaves_as_box_does, (small = 8x4, large = 64x2), {
    let (mut a, b) = (PoolBox::new(1u32).unwrap(), PoolBox::new(5u32).unwrap());
    *a += 1;
    assert!(a < b && a != b && a.try_clone().unwrap() == a);
    assert_eq!(format!("{a} {b:?} {a:03}"), "2 5 002");
    assert_eq!(format!("{a:p}"), format!("{:p}", &*a));
    assert!(HashSet::from([b]).contains(&5));

    let raw = PoolBox::into_raw(a);
    assert_eq!(Pools::available(Category::Small), 3);
    // SAFETY: it came from `into_raw`.
    assert_eq!(PoolBox::into_inner(unsafe { PoolBox::from_raw(raw) }), 2);
    assert_eq!(*PoolBox::write(PoolBox::new_uninit().unwrap(), 9u8), 9);
    assert_eq!(PoolBox::new(0..4).unwrap().rev().collect::<Vec<u8>>(), [3, 2, 1, 0]);
    assert_eq!(Pools::available(Category::Small), 4);

    let leaked: &'static mut [u8; 40] = PoolBox::leak(PoolBox::new([1; 40]).unwrap());
    assert_eq!((leaked[39], Pools::available(Category::Large)), (1, 1));
    assert_eq!(size_of::<Option<PoolBox<u8>>>(), size_of::<*mut u8>());
    assert_eq!(size_of::<Option<PoolBox<[u8]>>>(), size_of::<*mut [u8]>());
});

with_and_without_ecc!(exhaustion_hands_the_value_back, (only = 32x1), {
    struct NotDebug(String);
    let _held = PoolBox::new(0u8).unwrap();
    let refused = PoolBox::new(NotDebug("kept".into())).err().unwrap();
    assert_eq!((&refused as &dyn std::error::Error).to_string(), "class `only` is full");
    assert_eq!(refused.into_inner().0, "kept");
    assert!(matches!(PoolBox::new(1u8).unwrap_err().into(), AllocError::Exhausted { .. }));
    assert_eq!(Pools::status().classes[0].failed, 2);
});

with_and_without_ecc!(values_with_no_bytes_take_no_block, (only = 8x1), {
    #[repr(align(256))]
    struct Marker;
    let _held = PoolBox::new(0u8).unwrap();
    assert_eq!((&raw const *PoolBox::new(Marker).unwrap()).addr() % 256, 0);
    assert_eq!(PoolBox::<[u64]>::from_slice(&[]).unwrap().len(), 0);
    assert_eq!(PoolBox::<[()]>::from_fn(1000, |_| ()).unwrap().len(), 1000);
    drop(unsize!(PoolBox::new(()).unwrap() => dyn Debug));
    assert_eq!((Pools::status().classes[0].used, Pools::status().bad_frees), (1, 0));
});

with_and_without_ecc!(
    slices_and_strings_pick_their_class_at_run_time,
    (short = 8x2, long = 64x2),
    {
        let text = PoolBox::<str>::from_str("longer than eight").unwrap();
        let mut squares = PoolBox::<[u32]>::from_fn(5, |i| (i * i) as u32).unwrap();
        assert_eq!((&*text, &*squares), ("longer than eight", &[0, 1, 4, 9, 16][..]));
        assert!(matches!(text.try_clone(), Err(AllocError::Exhausted { class: Some("long"), .. })));

        squares.truncate(9);
        squares.truncate(2);
        assert_eq!(*squares.try_clone().unwrap(), [0, 1]);
        drop(squares);
        assert_eq!(
            Category::ALL.map(Pools::available),
            [2, 1],
            "a truncated box returns its real block"
        );

        let mut zeros = PoolBox::<[u32]>::zeroed_slice(16).unwrap();
        assert_eq!(*zeros, [0; 16]);
        zeros.truncate(0);
        assert_eq!(Pools::available(Category::Long), 1);
        assert_eq!(*PoolBox::<[u32; 16]>::zeroed().unwrap(), [0; 16]);

        for len in [17, usize::MAX / 4 + 1, usize::MAX] {
            assert_eq!(PoolBox::<[u32]>::zeroed_slice(len).unwrap_err(), AllocError::TooLarge);
        }
    }
);

with_and_without_ecc!(trait_objects_drop_and_free, (small = 16x2, large = 64x2), {
    trait Any {}
    impl<T> Any for T {}
    let drops = AtomicUsize::new(0);
    drop(unsize!(PoolBox::new((Tracked::new(&drops), [0u8; 20])).unwrap() => dyn Any));
    assert_eq!(drops.load(Relaxed), 1);

    let mut count = 0;
    let mut call = unsize!(PoolBox::new(|| count += 1).unwrap() => dyn FnMut());
    (*call)();
    drop(call);
    assert_eq!(unsize!(PoolBox::new(count).unwrap() => dyn Display + Send).to_string(), "1");
    assert_eq!(*unsize!(PoolBox::new([1u8, 2]).unwrap() => [u8]), [1, 2]);

    let mut job: Pin<PoolBox<dyn Future<Output = u8>>> =
        unsize!(PoolBox::pin(async { 7 }).unwrap() => dyn Future<Output = u8>);
    assert_eq!(job.as_mut().poll(&mut Context::from_waker(Waker::noop())), Poll::Ready(7));
    drop(job);
    assert_eq!(Category::ALL.map(Pools::available), [2, 2]);
});

with_and_without_ecc!(a_panic_drops_each_value_once_and_returns_the_block, (only = 128x1), {
    let drops = AtomicUsize::new(0);
    let after = |expected| {
        assert_eq!((drops.swap(0, Relaxed), Pools::available(Category::Only)), (expected, 1))
    };
    let third_panics =
        || PoolBox::from_fn(5, |i| Tracked { drops: &drops, panics: i == 2 }).ok().unwrap();

    assert!(panics(|| drop(PoolBox::from_fn(5, |i| if i < 3 {
        Tracked::new(&drops)
    } else {
        panic!("as wanted")
    }))));
    after(3);
    assert!(panics(|| drop(PoolBox::new(Tracked { drops: &drops, panics: true }))));
    after(1);
    assert!(panics(|| drop(third_panics())));
    after(5);
    for len in [0, 1] {
        assert!(panics(|| third_panics().truncate(len)));
        after(5);
    }
});

with_and_without_ecc!(a_destructor_may_use_the_set, (nodes = 16x8), {
    struct Node(Option<PoolBox<Node>>);
    impl Drop for Node {
        fn drop(&mut self) {
            assert!(PoolBox::new(self.0.is_some()).is_ok());
        }
    }
    drop((0..7).fold(None, |next, _| PoolBox::new(Node(next)).ok()));
    assert_eq!((Pools::status().classes[0].peak, Pools::available(Category::Nodes)), (8, 8));
});

with_and_without_ecc!(a_large_or_overflowing_type_lands_on_the_heap, (small = 8x1, heap = 4KiB), {
    #[repr(align(256))]
    struct Page(u8);
    let (large, page) = (PoolBox::new([7u8; 1000]).unwrap(), PoolBox::new(Page(3)).ok().unwrap());
    let small = [PoolBox::new(1u8).unwrap(), PoolBox::new(2u8).unwrap()];
    assert_eq!(
        (large[999], page.0, (&raw const *page).addr() % 256, heap_of::<Pools>().used_blocks),
        (7, 3, 0, 3)
    );
    drop((large, page, small));
    assert_one_hole_a_region::<Pools>();
    assert_eq!(PoolBox::<[u8; 5000]>::zeroed().unwrap_err(), AllocError::TooLarge);
});

with_set!(boxes_are_dma_buffers, (frames = 64x2), {
    use embedded_dma::{ReadBuffer, WriteBuffer};
    let mut buffer = PoolBox::<[u16]>::zeroed_slice(20).unwrap();
    let start = buffer.as_mut_ptr();
    // SAFETY: the pointers are only compared.
    unsafe {
        assert_eq!(buffer.write_buffer(), (start, 20));
        assert_eq!(PoolArc::new([0u8; 9]).unwrap().read_buffer().1, 9);
    }
});
