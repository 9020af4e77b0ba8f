//! Each way of taking a block names the user's line.

use std::{
    alloc::GlobalAlloc,
    pin::pin,
    task::{Context, Poll, Waker},
};

use pool_runtime::{PoolSet, Waiter};

use crate::support::*;

/// The expression is on the line of this macro's call.
macro_rules! assert_names_its_line {
    ($taken:expr) => {{
        let (mark, taken) = (Pools::mark(), $taken);
        let callers = Pools::live_since(mark).map(|it| it.caller.map(|it| (it.file(), it.line())));
        assert_eq!(Vec::from_iter(callers), [Some((file!(), line!()))]);
        taken
    }};
}

fn now<T>(future: impl Future<Output = T>) -> T {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(value) => value,
        Poll::Pending => panic!("there is a block"),
    }
}

with_set!(handles_and_raw_calls, (a = 16x40, heap = 2KiB, wait = true, debug = true), {
    let boxed = assert_names_its_line!(PoolBox::new(1u8).unwrap());
    assert_names_its_line!(boxed.try_clone().unwrap());
    assert_names_its_line!(PoolBox::new([0u8; 99]).unwrap());
    assert_names_its_line!(PoolBox::<u8>::new_uninit().unwrap());
    assert_names_its_line!(PoolBox::<u8>::zeroed().unwrap());
    assert_names_its_line!(PoolBox::pin(1u8).unwrap());
    assert_names_its_line!(PoolBox::new_in(1u8, Category::A).unwrap());
    assert_names_its_line!(PoolBox::<u8>::new_uninit_in(Category::A).unwrap());
    let slice = assert_names_its_line!(PoolBox::<[u8]>::from_fn(3, |_| 1).unwrap());
    assert_names_its_line!(slice.try_clone().unwrap());
    assert_names_its_line!(PoolBox::<[u8]>::from_slice(b"abc").unwrap());
    assert_names_its_line!(PoolBox::<[u8]>::zeroed_slice(3).unwrap());
    assert_names_its_line!(PoolBox::<[u8]>::try_from(&b"abc"[..]).unwrap());
    let text = assert_names_its_line!(PoolBox::<str>::from_str("abc").unwrap());
    assert_names_its_line!(text.try_clone().unwrap());
    assert_names_its_line!(PoolBox::<str>::try_from("abc").unwrap());
    assert_names_its_line!(PoolArc::new(1u8).unwrap());
    assert_names_its_line!(PoolArc::<[u8]>::from_slice(b"abc").unwrap());
    assert_names_its_line!(EccBox::new(1u8).unwrap());
    assert_names_its_line!(EccBox::<[u8]>::from_slice(b"abc").unwrap());
    assert_names_its_line!(now(PoolBox::new_async(1u8)));
    assert_names_its_line!(now(PoolBox::<u8>::new_uninit_async()));
    assert_names_its_line!(now(PoolBox::new_async_in(1u8, Category::A)).unwrap());
    assert_names_its_line!(now(PoolBox::<u8>::new_uninit_async_in(Category::A)).unwrap());
    assert_names_its_line!(now(Waiter::<u8, Pools>::new()));
    assert_names_its_line!(now(Waiter::<u8, Pools>::default()));
    assert_names_its_line!(Pools::alloc_raw(layout(0, 1)).unwrap());
    assert_names_its_line!(Pools::alloc_raw_in(layout(4, 4), Category::A).unwrap());
    assert_names_its_line!(<Pools as PoolSet>::alloc_raw(layout(40, 64)).unwrap());
    assert_names_its_line!(<Pools as PoolSet>::alloc_raw_in(layout(4, 4), Category::A).unwrap());
});

with_and_without_ecc!(a_resize_keeps_the_serial, (a = 16x2, heap = 2KiB, debug = true), {
    let only =
        || Pools::live().map(|it| (it.serial, it.size, it.caller.map(|it| it.line()))).last();
    drop(PoolBox::new(0u8));
    let (mut block, mut line) = (Pools::alloc_raw(layout(8, 4)).unwrap(), line!());
    // SAFETY: the block is live, and only the new pointer is kept.
    unsafe {
        for size in [300, 100, 500, 9] {
            let old = only().unwrap().1;
            block =
                std::ptr::NonNull::new(Pools::new().realloc(block.as_ptr(), layout(old, 4), size))
                    .unwrap();
            assert_eq!(only(), Some((1, size, Some(line))));
        }
        (block, line) = (Pools::realloc_raw(block, layout(40, 4)).unwrap(), line!());
        assert_eq!(only(), Some((1, 40, Some(line))));
        Pools::free_raw(block).unwrap();
    }
});

with_set!(a_line_is_lent_to_requests_that_have_none, (a = 16x8, heap = 2KiB, debug = true), {
    let newest = || Pools::live().max_by_key(|it| it.serial).unwrap().caller.map(|it| it.line());
    let take = || {
        // SAFETY: the layout has bytes.
        assert!(!unsafe { Pools::new().alloc(layout(30, 4)) }.is_null());
        newest()
    };
    assert_eq!(take(), None);
    assert_eq!(Pools::with_caller(take), Some(line!()));
    let in_vector =
        || (allocator_api2::vec::Vec::<u8, _>::with_capacity_in(5, Pools::new()), newest()).1;
    assert_eq!(Pools::with_caller(in_vector), Some(line!()));
    let outer = line!() + 1;
    Pools::with_caller(|| {
        assert_eq!(Pools::with_caller(take), Some(line!()));
        assert_eq!(take(), Some(outer));
        assert_names_its_line!(PoolBox::new(1u8).unwrap());
        assert_eq!(std::thread::scope(|scope| scope.spawn(take).join().unwrap()), None);
    });
    assert!(panics(|| Pools::with_caller(|| panic!("as this test wants"))));
    assert_eq!(take(), None);
});

with_set!(marks_and_lent_lines_build_without_debug, (a = 16x8), {
    assert_eq!(Pools::with_caller(Pools::mark), Pools::mark());
});
