//! Seeded calls from several accounts, with interrupts and with threads.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    thread,
};

use fastrand::Rng;
use pool_runtime::{AllocError, PoolSet};

use crate::{
    doubles::{Interruptible, interrupted},
    support::*,
};

thread_local! {
    static IS_IN_INTERRUPT: Cell<bool> = const { Cell::new(false) };
}

fn context() -> usize {
    IS_IN_INTERRUPT.get().into()
}

/// Runs a closure in the account with this number.
type Scope = fn(usize, &mut dyn FnMut());

/// One context's blocks, each with its account.
struct Caller {
    random: Rng,
    slots: [Option<(Filled, usize)>; 12],
    refusals_by_limit: usize,
}

impl Caller {
    fn new(seed: u64) -> Self {
        Self { random: Rng::with_seed(seed), slots: <_>::default(), refusals_by_limit: 0 }
    }

    fn step<S: PoolSet>(&mut self, scope: Scope) {
        let Self { random, slots, refusals_by_limit } = self;
        let (account, slot) = (random.usize(..4), &mut slots[random.usize(..12)]);
        let wanted =
            layout(random.usize(..600) >> random.u8(..6), [4, 4, 8, 32][random.usize(..4)]);
        scope(account, &mut || {
            let outcome = match slot {
                None => Filled::new::<S>(wanted, random.u32(..))
                    .map(|block| *slot = Some((block, account))),
                // SAFETY: the block is from this set.
                Some((block, _)) if random.bool() => unsafe { block.resize::<S>(wanted) },
                Some(_) => {
                    free_all::<S>(slot.take().map(|(block, _)| block));
                    Ok(())
                }
            };
            *refusals_by_limit += usize::from(outcome == Err(AllocError::OverLimit));
        });
    }

    fn blocks_of(&self, account: usize) -> usize {
        self.slots.iter().flatten().filter(|it| it.1 == account).count()
    }
}

fn assert_within_limits<S: PoolSet>() {
    for account in S::status().accounts() {
        assert!(
            account.limit.is_none_or(|limit| account.used.max(account.peak) <= limit),
            "{}",
            S::status()
        );
    }
}

/// No call is running.
fn assert_adds_up<S: PoolSet>(callers: &[&Caller]) {
    let status = S::status();
    let classes = status.classes.as_ref();
    let used = classes.iter().map(|it| it.used * it.block_size).sum::<usize>()
        + status.heap.map_or(0, |it| it.used);
    let charged: usize = status.accounts().iter().map(|it| it.used).sum();
    let has_chunks = classes.iter().any(|it| it.chunks > 0);
    assert!(charged == used || (has_chunks && charged < used), "{status}");
    for (number, account) in status.accounts().iter().enumerate() {
        assert_eq!(
            account.blocks,
            callers.iter().map(|it| it.blocks_of(number)).sum::<usize>(),
            "{status}"
        );
        assert!(
            account.peak >= account.used && (account.used == 0) == (account.blocks == 0),
            "{status}"
        );
    }
    assert_eq!((status.bad_frees, status.memory_bugs, status.uncorrectable), (0, 0, 0), "{status}");
    assert_within_limits::<S>();
}

fn finish<S: PoolSet>(callers: impl IntoIterator<Item = Caller>) {
    for caller in callers {
        assert!(caller.refusals_by_limit > 10, "the limits are too high to prove anything");
        free_all::<S>(caller.slots.into_iter().flatten().map(|(block, _)| block));
    }
    assert_adds_up::<S>(&[]);
}

fn run<S: PoolSet>(scope: Scope) {
    let (mut task, interrupt) = (Caller::new(1), Rc::new(RefCell::new(Caller::new(2))));
    for step in 0..1_500 {
        let handler = interrupt.clone();
        interrupted(
            1 + step % 9,
            || task.step::<S>(scope),
            move || {
                IS_IN_INTERRUPT.set(true);
                handler.borrow_mut().step::<S>(scope);
                assert_within_limits::<S>();
                IS_IN_INTERRUPT.set(false);
            },
        );
        assert_adds_up::<S>(&[&task, &interrupt.borrow()]);
    }
    finish::<S>([task, interrupt.replace(Caller::new(0))]);

    let work = move |seed| {
        let mut caller = Caller::new(seed);
        for _ in 0..1_000 {
            caller.step::<S>(scope);
            assert_within_limits::<S>();
        }
        caller
    };
    let callers =
        [3, 4, 5].map(|seed| thread::spawn(move || work(seed))).map(|it| it.join().unwrap());
    assert_adds_up::<S>(&callers.each_ref());
    finish::<S>(callers);
}

macro_rules! models {
    ($($name:ident: ($($declaration:tt)*);)*) => {$(
        with_set!($name, ($($declaration)*, lock = Interruptible, context = context, accounts = { radio, json = 700, tiny = 100 }), {
            // `Other` is no scope here, so another context's must not reach in.
            super::run::<Pools>(|number, f| if number == 3 { f() } else { Account::ALL[number].scope(f) });
        });
    )*};
}

models! {
    classes: (small = 16x6, medium = 100x6, large = 608x4, spill = true, ecc = false);
    plain_heap: (heap = 6KiB, ecc = false);
    mixed: (small = 16x4, medium = 96x3, heap = 6KiB, spill = true, wait = true, wipe = true);
    chunks: (small = 16x2, medium = 64x2, heap = 6KiB, max_chunks = 4, fit = best, ecc = false);
    lines: (small = 32x4, heap = 8KiB, align = 32, fit = first);
    debug: (small = 16x4, medium = 96x3, heap = 8KiB, spill = true, debug = true { frames = 0 });
    debug_chunks: (small = 16x2, heap = 8KiB, max_chunks = 3, debug = true { frames = 0 }, wipe = true);
}
