//! Boxes and raw blocks in a class that is not their smallest.

use std::cell::RefCell;

use pool_runtime::{AllocError, Event, PoolBox, unsize};

use crate::{support::*, *};

thread_local!(static EVENTS: RefCell<Vec<Event>> = const { RefCell::new(Vec::new()) });

fn note(event: Event) {
    EVENTS.with_borrow_mut(|events| events.push(event));
}

type Boxed<D> = PoolBox<u32, Set<D>>;

/// Each way to give up a box returns its block to `large`, and `small`'s own boxes to `small`.
fn goes_back_to_its_class<D: Declaration>(set: Set<D>, small: D::Category, large: D::Category) {
    let free = || [small, large].map(Set::<D>::available);
    let new = || Boxed::<D>::new_in(7, large).unwrap();
    let ways: [fn(Boxed<D>); 4] = [
        drop,
        |boxed| assert_eq!(PoolBox::into_inner(boxed), 7),
        |boxed| drop(unsize!(boxed => dyn Send)),
        // SAFETY: the pointer is a box's of this type.
        |boxed| drop(unsafe { Boxed::<D>::from_raw(PoolBox::into_raw(boxed)) }),
    ];
    for give_up in ways {
        let (placed, at_home) = (new(), Boxed::<D>::new(7).unwrap());
        assert_eq!(free(), [1, 1]);
        give_up(placed);
        assert_eq!(free(), [1, 2]);
        give_up(at_home);
        assert_eq!(free(), [2, 2]);
    }

    let raw = Set::<D>::alloc_raw_in(layout(4, 4), large).unwrap();
    // SAFETY: the block is live and holds a `u32`, and only the newest pointer is used.
    unsafe {
        raw.cast().write(9u32);
        let grown = Set::<D>::realloc_raw(raw, layout(60, 4)).unwrap();
        assert_eq!((grown, free()), (raw, [2, 1]));
        let shrunk = Set::<D>::realloc_raw(grown, layout(4, 4)).unwrap();
        assert_eq!((shrunk.cast::<u32>().read(), free()), (9, [1, 2]));
        Set::<D>::free_raw(shrunk).unwrap();
    }
    assert_idle(set);
}

macro_rules! in_each_set {
    ($($name:ident: ($($option:tt)*),)*) => {$(
        with_set!($name, (small = 8x2, large = 64x2, last = 128x1, $($option)*), {
            goes_back_to_its_class(Pools::new(), Category::Small, Category::Large);
        });
    )*};
}

in_each_set! {
    with_ecc: (),
    plain: (ecc = false),
    plain_with_a_hook: (ecc = false, on_event = note),
    plain_with_spill: (ecc = false, spill = true),
    plain_with_wipe: (ecc = false, wipe = true),
    with_debug: (debug = true),
}

with_and_without_ecc!(
    errors_and_events,
    (small = 8x1, large = 64x1 { reserve = 1 }, on_event = note),
    {
        #[repr(align(32))]
        struct Line(#[allow(dead_code, reason = "it gives the size")] u8);

        let refused = PoolBox::new_in([5u8; 9], Category::Small).unwrap_err();
        assert_eq!((refused.error(), refused.into_inner()), (AllocError::TooLarge, [5; 9]));
        assert!(matches!(
            PoolBox::<Line>::new_uninit_in(Category::Large),
            Err(AllocError::TooLarge)
        ));
        let held = PoolBox::new_in(1u8, Category::Large).unwrap();
        assert_eq!(
            PoolBox::new_in(2u8, Category::Large).unwrap_err().to_string(),
            "class `large` is full"
        );
        assert!(PoolBox::new_in((), Category::Large).is_ok());
        let start = std::ptr::from_ref(&*held).addr();
        drop(held);

        let events = EVENTS.take();
        assert!(
            matches!(
                events[..],
                [
                    Event::Exhausted { class: Some("small"), size: 9, too_large: true, .. },
                    Event::Exhausted { class: Some("large"), size: 32, too_large: true, .. },
                    Event::Alloc { size: 1, .. },
                    Event::Exhausted { class: Some("large"), size: 1, too_large: false, .. },
                    Event::Free { address, size: 64, .. },
                ] if address == start
            ),
            "{events:?}"
        );
        assert_eq!(Pools::status().classes.map(|class| class.failed), [0, 1]);
        assert_idle(Pools::new());
    }
);

with_set!(a_placed_box_is_sealed, (small = 8x1, large = 256x1), {
    let mut sealed = PoolBox::new_in(7u32, Category::Large).unwrap().seal().unwrap();
    // SAFETY: it is one bit of a sealed value.
    unsafe { pool_runtime::fault_injection::flip::<Pools>(sealed.as_ptr().cast(), 3) };
    assert_eq!(sealed.read(), Ok(7));
    sealed.write(8);
    assert!(Pools::scrub(usize::MAX).pass_complete);
    assert_eq!((sealed.read(), Pools::status().corrected), (Ok(8), 1));
    drop(sealed);
    assert_idle(Pools::new());
});
