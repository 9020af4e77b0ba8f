//! The `on_event` hook, and the `lock` option.

use std::cell::{Cell, RefCell};

use pool_runtime::{DefaultLock, Event, FaultKind, Level, Lock, fault_injection};

use crate::support::*;

thread_local! {
    static SEEN: RefCell<Vec<Event>> = const { RefCell::new(Vec::new()) };
    static LOCKED: Cell<bool> = const { Cell::new(false) };
    static PANIC_AT: Cell<Option<Level>> = const { Cell::new(None) };
}

struct Watched;

// SAFETY: it passes every closure on to the default lock.
unsafe impl Lock for Watched {
    fn with<R>(f: impl FnOnce() -> R) -> R {
        assert!(!LOCKED.replace(true), "the lock is nested");
        let result = DefaultLock::with(f);
        LOCKED.set(false);
        result
    }
}

fn record(event: Event) {
    assert!(!LOCKED.get(), "the hook runs under the lock");
    SEEN.with_borrow_mut(|seen| seen.push(event));
    assert!(
        PANIC_AT.get() != Some(event.level()) || PANIC_AT.take().is_none(),
        "the hook panics, as this test wants"
    );
}

fn seen() -> Vec<String> {
    SEEN.take().iter().map(|event| format!("{}: {event}", event.level())).collect()
}

with_and_without_ecc!(
    each_event_has_its_level,
    (a = 8x1, heap = 64, max_chunks = 1, lock = Watched, on_event = record),
    {
        let declared = PoolBox::new(1u32).unwrap();
        let address = (&raw const *declared).addr();
        assert_eq!(seen(), [format!("debug: alloc 4 B at {address:#x}")]);

        let in_chunk = PoolBox::new(2u8).unwrap();
        assert_eq!(seen()[0], "info: class `a` took a chunk");
        let rest = take_all::<Pools>(8);
        assert_eq!(seen().last().unwrap(), "warning: no block for 8 B: class `a` is full");
        assert!(
            Pools::alloc_raw(layout(20, 1)).is_err() && Pools::alloc_raw(layout(999, 1)).is_err()
        );
        assert_eq!(
            seen(),
            [
                "warning: no block for 20 B: the heap is full",
                "warning: no block for 999 B: it is too large for any class or heap here"
            ]
        );

        drop((declared, in_chunk));
        assert_eq!(seen()[0], format!("debug: free 8 B at {address:#x}"));
        Pools::trim();
        assert_eq!(seen(), ["info: class `a` returned a chunk"]);
        // SAFETY: it is foreign.
        assert!(unsafe { Pools::free_raw(std::ptr::NonNull::dangling()) }.is_err());
        assert_eq!(seen(), ["error: refused to free a foreign pointer at 0x1"]);
        free_all::<Pools>(rest);
    }
);

with_set!(each_fault_is_announced_once, (a = 1KiBx1, lock = Watched, on_event = record), {
    let table = EccBox::new([0u8; 1024]).unwrap();
    // SAFETY: at most two flips in a unit of a sealed value.
    let flip = |bit| unsafe { fault_injection::flip::<Pools>(table.as_ptr().cast(), bit) };
    let kinds = || {
        SEEN.take().into_iter().filter_map(|event| {
            if let Event::Fault(fault) = event { Some(fault.kind()) } else { None }
        })
    };
    flip(5);
    assert!(table.read().is_ok() && table.read().is_ok());
    assert!(kinds().eq([FaultKind::CorrectedValue]));
    (0..8).for_each(|unit| flip(1024 * unit));
    flip(7 * 1024 + 1);
    Pools::scrub(usize::MAX);
    assert!(
        kinds().eq([FaultKind::CorrectedValue; 7].into_iter().chain([FaultKind::DamagedValue]))
    );
});

with_set!(a_hook_that_panics_tears_no_value, (a = 256x2, on_event = record), {
    let mut rows = EccBox::new([[1u8; 50]; 5]).unwrap();
    // SAFETY: one flip in the second of the two units that row 2 overlaps.
    unsafe { fault_injection::flip::<Pools>(rows.as_ptr().cast(), 1900) };
    PANIC_AT.set(Some(Level::Warning));
    assert!(panics(|| _ = rows.set(2, [2; 50])));
    assert_eq!(rows.get(2), Ok([2; 50]));
});

with_and_without_ecc!(a_hook_that_panics_drops_each_value_once, (a = 32x4, on_event = record), {
    let drops = std::sync::atomic::AtomicUsize::new(0);
    let calls: [&dyn Fn(); 4] = [
        &|| {
            PANIC_AT.set(Some(Level::Debug));
            drop(PoolBox::new(Tracked::new(&drops)))
        },
        &|| {
            let boxed = PoolBox::new(Tracked::new(&drops));
            PANIC_AT.set(Some(Level::Debug));
            drop(boxed)
        },
        &|| {
            let boxed = PoolBox::new(Tracked::new(&drops));
            PANIC_AT.set(Some(Level::Debug));
            drop(boxed.map(PoolBox::into_inner))
        },
        &|| {
            let shared = PoolArc::new(Tracked::new(&drops));
            PANIC_AT.set(Some(Level::Debug));
            drop(shared.map(PoolArc::into_inner))
        },
    ];
    assert!(calls.into_iter().all(panics));
    assert_eq!((drops.into_inner(), Pools::check()), (4, Ok(())));
    assert_eq!(Pools::available(Category::A), 4, "no block leaks");
});

#[test]
fn a_hook_may_use_its_own_set() {
    #[pool_runtime::memory_pools(a = 8x1, notes = 64x1, on_event = note)]
    mod set {
        fn note(event: pool_runtime::Event) {
            if event.level() == pool_runtime::Level::Warning {
                PoolBox::leak(PoolBox::<str>::from_str(&event.to_string()).unwrap());
            }
        }
    }
    assert_eq!(take_all::<set::Pools>(8).len(), 1);
    assert_eq!(set::Pools::available(set::Category::Notes), 0);
}
