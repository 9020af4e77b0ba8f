//! Seeded waiting, with cancellations and parked waiters. After every step, no waiter sleeps beside a
//! block that is not kept for one ahead of it.

use pool_runtime::{ClassStatus, PoolSet};

use crate::{doubles::*, support::*};

/// More than a heap block's header and rounding.
const SLACK_BYTES: usize = 32;

#[derive(Clone, Copy)]
struct Kind {
    size: usize,
    align: usize,
    task: fn() -> Task,
}

fn kind<T: 'static, S: PoolSet>() -> Kind {
    Kind { size: size_of::<T>(), align: align_of::<T>(), task: Task::new::<T, S> }
}

struct Waiting {
    kind: Kind,
    task: Task,
    is_parked: bool,
}

#[derive(Clone, Copy)]
struct Rules {
    spill: bool,
    /// The blocks that a waiter who is awake may keep from those behind it.
    kept_blocks: usize,
}

fn fits(class: &ClassStatus, kind: Kind) -> bool {
    kind.size <= class.block_size && (kind.align <= 8 || class.name == "dma")
}

fn assert_none_sleeps_in_vain<S: PoolSet>(queue: &[Waiting], rules: Rules) {
    let status = S::status();
    let classes = status.classes.as_ref();
    let home_size = |kind| classes.iter().find(|class| fits(class, kind)).unwrap().block_size;
    for (place, Waiting { kind, task, .. }) in queue.iter().enumerate() {
        if task.is_woken() {
            continue;
        }
        let is_rival = |it: &&Waiting| it.task.is_woken() && home_size(it.kind) == home_size(*kind);
        let rivals = || queue[..place].iter().filter(is_rival);
        let serves = |class: &&ClassStatus| {
            fits(class, *kind) && (rules.spill || class.block_size == home_size(*kind))
        };
        let blocks: usize = classes.iter().filter(serves).map(|class| class.free).sum();
        assert!(blocks <= rules.kept_blocks * rivals().count(), "waiter {place} sleeps:\n{status}");

        let kept_bytes: usize = rivals().map(|it| it.kind.size + SLACK_BYTES).sum();
        let padding = if kind.align > 8 { 2 * kind.align + SLACK_BYTES } else { 0 };
        let hole = status.heap.map_or(0, |heap| heap.largest_free);
        assert!(hole < kind.size + padding + kept_bytes, "waiter {place} sleeps:\n{status}");
        assert!(
            classes.iter().all(|class| class.chunks == 0 || class.used > 0),
            "waiter {place} sleeps beside an empty chunk:\n{status}"
        );
    }
}

/// With no heap, a waiter is served only if that leaves a block for each like it that is ahead.
fn assert_it_was_its_turn<S: PoolSet>(served: Kind, ahead: &[Waiting]) {
    let status = S::status();
    let is_alike = |it: &&Waiting| (it.kind.size, it.kind.align) == (served.size, served.align);
    assert!(
        status.heap.is_some() || ahead.iter().filter(is_alike).all(|it| it.task.is_woken()),
        "it overtook a sleeper:\n{status}"
    );
}

fn explore<S: PoolSet>(rules: Rules) {
    let kinds = [
        kind::<[u8; 8], S>(),
        kind::<[u8; 20], S>(),
        kind::<[u8; 32], S>(),
        kind::<Align32, S>(),
        kind::<[u8; 40], S>(),
        kind::<[u8; 96], S>(),
    ];
    let (mut served_after_waiting, mut cancelled) = (0, 0);
    for seed in 0..12 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (mut queue, mut held) = (Vec::<Waiting>::new(), Vec::<Held>::new());
        for _ in 0..1_000 {
            let (place, kind) = (random.usize(..queue.len().max(1)), kinds[random.usize(..6)]);
            match random.u8(..16) {
                0..=3 if queue.len() < 12 => {
                    let mut task = (kind.task)();
                    if let Some(block) = task.poll() {
                        assert_it_was_its_turn::<S>(kind, &queue);
                        held.push(block);
                    } else {
                        queue.push(Waiting { kind, task, is_parked: random.u8(..5) == 0 });
                    }
                }
                4..=6 if !held.is_empty() => drop(held.swap_remove(random.usize(..held.len()))),
                7 => {
                    let overtaker = pool_runtime::PoolBox::<[u8], S>::zeroed_slice(kind.size);
                    held.extend(overtaker.map(|block| Box::new(block) as Held));
                }
                8 if !queue.is_empty() => {
                    queue.remove(place);
                    cancelled += 1;
                }
                9.. if queue.get(place).is_some_and(|it| !it.is_parked) => {
                    if let Some(block) = queue[place].task.poll() {
                        assert_it_was_its_turn::<S>(queue[place].kind, &queue[..place]);
                        queue.remove(place);
                        held.push(block);
                        served_after_waiting += 1;
                    }
                }
                _ => {}
            }
            assert_none_sleeps_in_vain::<S>(&queue, rules);
        }
    }
    assert!(served_after_waiting > 200 && cancelled > 200, "too few waited");
    assert!(S::status().classes.as_ref().iter().all(|class| class.used == 0));
}

macro_rules! explores {
    ($each:ident, $name:ident, $spill:tt, $($options:tt)*) => {
        $each!(
            $name,
            (a = 8x2, dma = [Align32; 1], msg = 32x2, b = 96x2, spill = $spill, wait = true $($options)*),
            { explore::<Pools>(Rules { spill: $spill, kept_blocks: 1 }) }
        );
    };
}

explores!(with_and_without_ecc, classes, false,);
explores!(with_and_without_ecc, spilling, true,);
explores!(on_every_heap, with_a_heap, false, , heap = 400);
explores!(with_and_without_ecc, with_chunks, false, , heap = 512, max_chunks = 2);
explores!(with_and_without_ecc, with_everything, true, , heap = 512, max_chunks = 3);

with_set!(the_test_can_fail, (a = 8x2, dma = [Align32; 1], b = 96x2, wait = true), {
    assert!(panics(|| explore::<Pools>(Rules { spill: true, kept_blocks: 1 })));
    assert!(panics(|| explore::<Pools>(Rules { spill: false, kept_blocks: 0 })));
});
