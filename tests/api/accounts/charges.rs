//! Who is charged, how much, and what a limit refuses.

use std::{
    alloc::Layout,
    cell::Cell,
    ptr::NonNull,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
};

use pool_runtime::{AllocError, Event, FreeError, fault_injection};

use crate::{doubles, support::*, tasks::Task};

with_and_without_ecc!(a_block_is_charged_to_the_innermost_scope, (small = 32x4, heap = 4KiB, accounts = { radio, json = 1KiB }), {
    let used = || Account::ALL.map(|it| (it.status().used, it.status().blocks));
    let (outer, inner, after) = Account::Radio.scope(|| {
        let outer = take::<Pools>(10);
        (outer, Account::Json.scope(|| take::<Pools>(100)), Account::Other.scope(|| take::<Pools>(1)))
    });
    assert_eq!(used(), [(32, 1), (112, 1), (32, 1)]);
    assert!(panics(|| Account::Json.scope(|| panic!("as this test wants"))));
    let elsewhere = Account::Json.scope(|| std::thread::spawn(|| PoolBox::new(1u8).unwrap()).join().unwrap());
    drop((elsewhere, Account::Json.scope(|| free_all::<Pools>([outer, after]))));
    assert_eq!(used(), [(0, 0), (112, 1), (0, 0)]);
    let table = Pools::status().to_string();
    let rows = "account   limit    used  blocks    peak  failed
radio         -       0       0      32       0
json       1024     112       1     112       0
other         -       0       0      64       0
faults";
    assert!(table.contains(rows), "{table}");
    inner.free::<Pools>();
    Pools::restart_peaks();
    assert!(Pools::status().accounts().iter().all(|it| it.peak == 0));
});

static RECLAIMS: AtomicUsize = AtomicUsize::new(0);

fn reclaim(_: Layout) -> bool {
    RECLAIMS.fetch_add(1, Relaxed);
    false
}

with_and_without_ecc!(
    a_limit_refuses_through_every_way_in,
    (
        small = 32x8,
        heap = 4KiB,
        reclaim = reclaim,
        on_event = doubles::record,
        accounts = { json = 64 }
    ),
    {
        Account::Json.scope(|| {
            let mut held = take_all::<Pools>(32);
            let events = doubles::events_of(|| {
                assert_eq!(PoolBox::new(1u8).unwrap_err().error(), AllocError::OverLimit);
                assert_eq!(Pools::alloc_raw(layout(9_999, 4)), Err(AllocError::OverLimit));
                assert_eq!(
                    Pools::alloc_raw_in(layout(1, 1), Category::Small),
                    Err(AllocError::OverLimit)
                );
                assert_eq!(
                    pool_runtime::PoolBuf::<Pools>::with_capacity(4).err(),
                    Some(AllocError::OverLimit)
                );
                // SAFETY: the block is from this set.
                let resized = unsafe { held[0].resize::<Pools>(layout(100, 4)) };
                assert_eq!(resized, Err(AllocError::OverLimit));
            });
            assert!(
                events.len() == 5 && events.iter().all(|it| matches!(it, Event::OverLimit { .. })),
                "{events:?}"
            );
            free_all::<Pools>(held);
        });
        let (json, status) = (Account::Json.status(), Pools::status());
        assert_eq!((json.used, json.peak, json.limit, json.failed), (0, 64, Some(64), 6));
        assert_eq!((RECLAIMS.load(Relaxed), status.classes[0].failed, status.too_large), (0, 0, 0));
    }
);

on_every_heap!(
    a_resize_counts_only_its_growth_and_keeps_the_account,
    (heap = 4KiB, accounts = { json = 1KiB }),
    {
        let mut block = Account::Json.scope(|| take::<Pools>(900));
        let _in_the_way = take::<Pools>(8);
        // SAFETY: the block is from this set.
        unsafe {
            assert_eq!(block.resize::<Pools>(layout(1_017, 4)), Err(AllocError::OverLimit));
            block.resize::<Pools>(layout(1_016, 4)).unwrap();
        }
        assert_eq!(
            (Account::Json.status().used, Account::Json.status().peak, block.damage().count()),
            (1_024, 1_024, 0)
        );
    }
);

with_and_without_ecc!(
    a_block_that_costs_more_than_expected_goes_back,
    (small = 8x1, large = 64x2, spill = true, accounts = { json = 40 }),
    {
        let _first = Account::Json.scope(|| take::<Pools>(8));
        assert_eq!(
            Account::Json.scope(|| Pools::alloc_raw(layout(8, 4))),
            Err(AllocError::OverLimit)
        );
        assert_eq!((Account::Json.status().peak, Pools::available(Category::Large)), (8, 2));
    }
);

with_and_without_ecc!(
    a_full_class_that_is_too_dear_leaves_the_heap,
    (large = 512x1, heap = 1KiB, accounts = { json = 100 }),
    {
        let _fills_the_class = take::<Pools>(8);
        let _on_the_heap = Account::Json.scope(|| take::<Pools>(8));
        assert_eq!(Account::Json.status().used, 16);
    }
);

with_set!(
    a_resize_pays_for_the_lead_that_its_block_keeps,
    (heap = 8KiB, debug = true, accounts = { json = 300 }),
    {
        let block = Account::Json.scope(|| Pools::alloc_raw(layout(16, 256))).unwrap();
        // SAFETY: the block is from this set.
        let moved = unsafe { Pools::realloc_raw(block, layout(240, 8)) }.unwrap();
        assert_ne!(moved, block);
        assert_eq!(Account::Json.status().used, 288);
    }
);

fn allocates(_: Layout) -> bool {
    ALLOCATE.take().inspect(|allocate| allocate());
    false
}

thread_local!(static ALLOCATE: Cell<Option<fn()>> = const { Cell::new(None) });

with_set!(
    a_request_that_fails_is_in_no_figure_but_failed,
    (heap = 4KiB, reclaim = allocates, accounts = { json }),
    {
        let _live = take::<Pools>(8);
        ALLOCATE.set(Some(|| take::<Pools>(8).free::<Pools>()));
        for size in [1 << 20, isize::MAX as usize] {
            assert_eq!(Pools::alloc_raw(layout(size, 1)), Err(AllocError::TooLarge));
        }
        assert_eq!((Account::Other.status().peak, Account::Other.status().failed), (32, 2));
    }
);

with_and_without_ecc!(
    a_refused_free_changes_no_account,
    (small = 8x2, heap = 1KiB, accounts = { json }),
    {
        let blocks = Account::Json
            .scope(|| [8, 8, 100, 100].map(|size| Pools::alloc_raw(layout(size, 4)).unwrap()));
        // SAFETY: the first frees are of live blocks, and the set refuses the others.
        unsafe {
            for block in [blocks[0], blocks[2]] {
                assert_eq!(
                    [Pools::free_raw(block), Pools::free_raw(block)],
                    [Ok(()), Err(FreeError::AlreadyFree)]
                );
            }
            assert!(
                Pools::free_raw(beside(blocks[1], 4)).is_err()
                    && Pools::free_raw(NonNull::from(&0u8)).is_err()
            );
            assert_eq!((Account::Json.status().used, Account::Json.status().blocks), (8 + 112, 2));
            Pools::reset();
        }
        assert_eq!(Account::Json.status().used, 0);
    }
);

with_set!(
    a_future_is_in_its_account_as_it_is_polled_and_dropped,
    (small = 8x8, accounts = { radio }),
    {
        struct TakesOnDrop;
        impl Drop for TakesOnDrop {
            fn drop(&mut self) {
                std::mem::forget(PoolBox::new(0u8));
            }
        }
        let mut task = Task::new(Account::Radio.wrap(async {
            let _on_drop = TakesOnDrop;
            loop {
                std::mem::forget(PoolBox::new(0u8));
                let is_first = Cell::new(true);
                std::future::poll_fn(move |_| {
                    if is_first.take() { std::task::Poll::Pending } else { ().into() }
                })
                .await;
            }
        }));
        let _between = [
            task.poll().map(|_| take::<Pools>(1)),
            Some(take::<Pools>(1)),
            task.poll().map(|_| take::<Pools>(1)),
        ];
        drop(task);
        assert_eq!(Account::ALL.map(|it| it.status().blocks), [3, 1]);
    }
);

with_set!(a_failure_on_purpose_costs_nothing, (small = 8x8, accounts = { radio }), {
    fault_injection::fail_after::<Pools>(0);
    assert!(Account::Radio.scope(|| PoolBox::new(0u8)).is_err());
    assert_eq!(
        (
            Account::Radio.status().used,
            Account::Radio.status().peak,
            Account::Radio.status().failed
        ),
        (0, 0, 1)
    );
});

with_set!(
    debug_still_sees_an_overrun_of_one_byte,
    (small = 8x2, heap = 1KiB, debug = true, accounts = { radio }),
    {
        for size in [8, 44, 100] {
            let block = Account::Radio.scope(|| Pools::alloc_raw(layout(size, 4))).unwrap();
            // SAFETY: the byte is the guard's, and the block is live.
            unsafe {
                beside(block, size as isize).write_volatile(0);
                Pools::free_raw(block).unwrap();
            }
        }
        assert_eq!((Pools::status().memory_bugs, Account::Radio.status().used), (3, 0));
    }
);

#[test]
fn a_class_block_costs_one_byte_or_two() {
    macro_rules! ram {
        ($($declaration:tt)*) => {{
            #[pool_runtime::memory_pools($($declaration)*)]
            mod set {}
            set::RAM_BYTES
        }};
    }
    let plain = ram!(a = 8x320, ecc = false, accounts = { a })
        - ram!(a = 8x160, ecc = false, accounts = { a });
    let coded = ram!(a = 8x320, accounts = { a }) - ram!(a = 8x160, accounts = { a });
    assert_eq!([plain, coded], [160 * (8 + 1), ram!(a = 8x320) - ram!(a = 8x160) + 160 * 2]);
}
