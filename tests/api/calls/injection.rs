//! Requests that are refused on purpose.

use std::{
    alloc::GlobalAlloc,
    pin::pin,
    task::{Context, Waker},
};

use pool_runtime::{
    AllocError, PoolBuf,
    fault_injection::{fail_after, fail_each},
};

use crate::support::*;

macro_rules! assert_each_is_refused_once {
    ($($is_served:expr,)*) => {$(
        let failed = || {
            let status = Pools::status();
            status.classes.iter().map(|it| it.failed).sum::<usize>() + status.heap.unwrap().failed
        };
        let before = failed();
        fail_after::<Pools>(1);
        assert_eq!([(); 3].map(|()| $is_served), [true, false, true], "{}", stringify!($is_served));
        assert_eq!(failed(), before + 1);
    )*};
}

with_and_without_ecc!(every_interface, (a = 16x40, heap = 16KiB), {
    type C = pool_runtime::__private::CApi<__Declared>;
    // SAFETY: each layout has bytes.
    let global = |size, align| !unsafe { Pools::new().alloc(layout(size, align)) }.is_null();
    assert_each_is_refused_once! {
        PoolBox::new(1u8).is_ok(),
        PoolBox::new([1u8; 99]).is_ok(),
        PoolBox::new_in(1u8, Category::A).is_ok(),
        PoolArc::<[u8]>::from_slice(b"abc").is_ok(),
        PoolBuf::<Pools>::with_capacity(10).is_ok(),
        global(8, 4),
        global(100, 4),
        global(100, 256),
        allocator_api2::boxed::Box::try_new_in(1u8, Pools::new()).is_ok(),
        !C::malloc(20).is_null(),
        !C::aligned_alloc(1, 16).is_null(),
    }
});

with_set!(a_resize_that_grows_is_a_request_and_one_that_shrinks_is_not, (a = 64x4, heap = 4KiB), {
    let mut block = take::<Pools>(300);
    fail_after::<Pools>(0);
    // SAFETY: the block is from this set, and a refusal leaves it as it was.
    unsafe {
        assert_eq!(block.resize::<Pools>(layout(200, 4)), Ok(()));
        let refused = block.resize::<Pools>(layout(400, 4));
        assert!(matches!(refused, Err(AllocError::Exhausted { .. })));
        assert_eq!(block.resize::<Pools>(layout(400, 4)), Ok(()));

        let small = Pools::new().alloc(layout(8, 4));
        fail_after::<Pools>(0);
        assert!(Pools::new().realloc(small, layout(8, 4), 12).is_null());
    }
    let grow = || {
        let mut bytes = allocator_api2::vec::Vec::<u8, _>::new_in(Pools::new());
        [8, 12, 500].into_iter().try_for_each(|size| bytes.try_reserve_exact(size))
    };
    assert_eq!(fail_each::<Pools>(grow), Ok(3));
});

fn never(_: std::alloc::Layout) -> bool {
    panic!("`reclaim` was asked")
}

with_set!(
    no_handler_is_asked_and_no_waiter_is_refused,
    (a = 16x4, wait = true, reclaim = never),
    {
        fail_after::<Pools>(0);
        assert!(
            pin!(PoolBox::new_async(1u8)).poll(&mut Context::from_waker(Waker::noop())).is_ready()
        );
        assert!(PoolBox::new(1u8).is_err());
    }
);

with_set!(the_first_run_that_leaks_is_named, (a = 16x1, heap = 4KiB, max_chunks = 2), {
    let careless = || {
        let (first, second) = (PoolBox::new(1u8).ok()?, Pools::alloc_raw(layout(8, 4)).ok()?);
        let third = PoolBox::new(3u8).ok()?;
        // SAFETY: the block is given up.
        unsafe { Pools::free_raw(second) }.ok().map(|()| (first, third))
    };
    assert_eq!(
        fail_each::<Pools>(careless).unwrap_err().to_string(),
        "run 3 left 1 block behind, with request 3 refused"
    );
    let leak = fail_each::<Pools>(|| std::mem::forget(PoolBox::new(1u8))).unwrap_err();
    assert_eq!((leak.run, leak.blocks, leak.was_refused), (2, 1, false));
    assert!(
        panics(|| _ = fail_each::<Pools>(|| panic!("as this test wants")))
            && PoolBox::new(1u8).is_ok()
    );
});
