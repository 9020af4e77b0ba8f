//! Stand-ins for what a program supplies: a lock with interrupts, a hook, and tasks.

use std::{
    cell::{Cell, RefCell},
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    task::{Context, Poll, Wake, Waker},
};

use pool_runtime::{DefaultLock, Event, Lock, PoolSet, Waiter};

type Interrupt = (usize, Box<dyn FnOnce()>);

thread_local! {
    static LOCKS: Cell<usize> = const { Cell::new(0) };
    static PENDING: RefCell<Option<Interrupt>> = const { RefCell::new(None) };
    static SEEN: RefCell<Vec<Event>> = const { RefCell::new(Vec::new()) };
}

/// Counts its uses, and lets a pending interrupt in after one.
pub(crate) struct Interruptible;

// SAFETY: it passes every closure on to the default lock.
unsafe impl Lock for Interruptible {
    fn with<R>(f: impl FnOnce() -> R) -> R {
        let result = DefaultLock::with(f);
        after_lock();
        result
    }
}

fn after_lock() {
    LOCKS.set(LOCKS.get() + 1);
    let due = PENDING.with_borrow_mut(|pending| pending.take_if(|(at, _)| *at == LOCKS.get()));
    if let Some((_, interrupt)) = due {
        interrupt();
    }
}

pub(crate) fn locks_in(call: impl FnOnce()) -> usize {
    let before = LOCKS.get();
    call();
    LOCKS.get() - before
}

/// Lets an interrupt leave another pending, for so many locks later.
pub(crate) fn interrupt_again(locks: usize, interrupt: impl FnOnce() + 'static) {
    PENDING.set(Some((LOCKS.get() + locks, Box::new(interrupt))));
}

/// Runs `interrupt` after so many of `call`'s locks. If it has fewer, there is no second result.
pub(crate) fn interrupted<A, B: 'static>(
    locks: usize,
    call: impl FnOnce() -> A,
    interrupt: impl FnOnce() -> B + 'static,
) -> (A, Option<B>) {
    let second = std::rc::Rc::new(Cell::new(None));
    let slot = second.clone();
    PENDING.set(Some((LOCKS.get() + locks, Box::new(move || slot.set(Some(interrupt()))))));
    let first = call();
    PENDING.take();
    (first, second.take())
}

pub(crate) fn record(event: Event) {
    SEEN.with_borrow_mut(|seen| seen.push(event));
}

/// What `record` gets during `call`.
pub(crate) fn events_of<R>(call: impl FnOnce() -> R) -> Vec<Event> {
    SEEN.take();
    let _kept_until_after = call();
    SEEN.take()
}

#[derive(Default)]
struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Relaxed);
    }
}

/// A block of any type, which is freed when this is dropped.
pub(crate) type Held = Box<dyn std::any::Any>;

/// A task that wants one block.
pub(crate) struct Task {
    future: Pin<Box<dyn Future<Output = Held>>>,
    woken: Arc<Woken>,
}

impl Task {
    pub(crate) fn new<T: 'static, S: PoolSet>() -> Self {
        let future = async { Box::new(Waiter::<T, S>::new().await) as Held };
        Self { future: Box::pin(future), woken: Arc::default() }
    }

    #[track_caller]
    pub(crate) fn asleep<T: 'static, S: PoolSet>() -> Self {
        let mut task = Self::new::<T, S>();
        assert!(task.poll().is_none());
        task
    }

    pub(crate) fn poll(&mut self) -> Option<Held> {
        self.woken.0.store(false, Relaxed);
        let waker = Waker::from(self.woken.clone());
        match self.future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(block) => Some(block),
            Poll::Pending => None,
        }
    }

    /// Whether it was woken since its last poll began.
    pub(crate) fn is_woken(&self) -> bool {
        self.woken.0.load(Relaxed)
    }

    #[track_caller]
    pub(crate) fn served(mut self) -> Held {
        assert!(self.is_woken(), "it sleeps");
        self.poll().expect("it was woken for nothing")
    }
}

#[repr(align(32))]
pub(crate) struct Align32(#[allow(dead_code, reason = "it gives the size")] [u8; 32]);
