//! Who is calling: one caller's `with_caller`, `reclaim` or hook is not another's.

use std::{
    alloc::{GlobalAlloc, Layout},
    cell::Cell,
    sync::{
        Barrier, Mutex,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    thread,
};

use pool_runtime::Event;

use crate::support::layout;

thread_local! {
    static TASK: Cell<usize> = const { Cell::new(1) };
}

fn current_task() -> usize {
    TASK.get()
}

/// Runs `f` as another task of this thread, as an executor or a scheduler would.
fn as_another_task<R>(f: impl FnOnce() -> R) -> R {
    let own = TASK.replace(TASK.get() + 1);
    let result = f();
    TASK.set(own);
    result
}

with_set!(a_line_is_not_lent_to_another_task, (a = 16x8, debug = true, context = current_task), {
    let allocate = || {
        // SAFETY: the layout has bytes.
        assert!(!unsafe { Pools::new().alloc(layout(4, 4)) }.is_null());
        Pools::live().max_by_key(|it| it.serial).unwrap().caller.map(|it| it.line())
    };
    let line = line!() + 1;
    let lines = Pools::with_caller(|| [allocate(), as_another_task(allocate), allocate()]);
    assert_eq!(lines, [Some(line), None, Some(line)]);
});

#[pool_runtime::memory_pools(a = 16x2, reclaim = super::two_threads::drop_a_cache)]
mod shared {}

mod two_threads {
    use super::{shared::PoolBox, *};

    static CACHE: Mutex<Vec<PoolBox<u8>>> = Mutex::new(Vec::new());
    static BOTH_ARE_INSIDE: Barrier = Barrier::new(2);
    static ENTRIES: AtomicUsize = AtomicUsize::new(0);

    pub(super) fn drop_a_cache(_: Layout) -> bool {
        if ENTRIES.fetch_add(1, SeqCst) < 2 {
            assert!(PoolBox::new(0u8).is_err(), "its own request does not enter it again");
            BOTH_ARE_INSIDE.wait();
        }
        CACHE.lock().unwrap().pop();
        true
    }

    #[test]
    fn are_in_reclaim_at_once_and_are_both_served() {
        CACHE.lock().unwrap().extend([1, 2].map(|it| PoolBox::new(it).unwrap()));
        let boxes = [3u8, 4].map(|it| thread::spawn(move || PoolBox::new(it).unwrap()));
        assert_eq!(boxes.map(|it| it.join().unwrap()).map(|it| *it), [3, 4]);
        assert_eq!(shared::Pools::status().classes[0].failed, 2);
    }
}

#[pool_runtime::memory_pools(a = 16x1, on_event = super::hook::count, context = super::current_task)]
mod hooked {}

mod hook {
    use super::{hooked::PoolBox, *};

    static WARNINGS: AtomicUsize = AtomicUsize::new(0);

    pub(super) fn count(event: Event) {
        if matches!(event, Event::Exhausted { .. }) && WARNINGS.fetch_add(1, SeqCst) == 0 {
            let refuse = || assert!(PoolBox::new(0u8).is_err());
            refuse();
            assert_eq!(WARNINGS.load(SeqCst), 1, "its own refusal is no warning");
            as_another_task(refuse);
            thread::spawn(refuse).join().unwrap();
        }
    }

    #[test]
    fn hears_of_other_callers_refusals_while_it_handles_one() {
        let _only = PoolBox::new(0u8).unwrap();
        assert!(PoolBox::new(0u8).is_err());
        assert_eq!((WARNINGS.load(SeqCst), hooked::Pools::status().classes[0].failed), (3, 4));
    }
}
