//! Waiters by name, beside those by size.

use pool_runtime::{AllocError, PoolBuf};

use crate::{support::*, tasks::Task, *};

with_set!(
    by_name_comes_first,
    (small = 8x1, eth = 64x3 { reserve = 1 }, wait = true, ecc = false),
    {
        type Buffer = PoolBuf<Pools>;
        let mut held = all_by_name::<Pools>(Category::Eth);
        let sender = Task::asleep(Buffer::with_capacity_async(20));
        let first = Task::asleep(Buffer::new_async_in(Category::Eth));
        let mut second = Task::asleep(PoolBox::new_async_in(7u8, Category::Eth));

        held.pop();
        assert!(!sender.is_woken() && !second.is_woken() && second.poll().is_none());
        // A waiter that is dropped passes its turn on.
        drop(first);
        let boxed = second.served().unwrap();
        assert_eq!((*boxed, category_of(&*boxed)), (7, Some(Category::Eth)));
        drop(boxed);
        assert!(!sender.is_woken(), "the only free block is the reserve");
        // It has waited longer, but a new waiter by name does not queue behind it.
        assert_eq!(
            Task::new(Buffer::new_async_in(Category::Eth)).poll().unwrap().unwrap().capacity(),
            64
        );
        held.pop();
        assert_eq!(sender.served().unwrap().capacity(), 24);

        let refused = Task::new(PoolBox::new_async_in([1u8; 9], Category::Small)).poll().unwrap();
        assert_eq!(refused.unwrap_err().into_inner(), [1; 9]);
        for bytes in [65, usize::MAX] {
            assert_eq!(
                Task::new(Buffer::with_capacity_async(bytes)).poll(),
                Some(Err(AllocError::TooLarge))
            );
        }
        assert!(
            Task::new(PoolBox::<()>::new_uninit_async_in(Category::Small)).poll().unwrap().is_ok()
        );
        drop(held);
        assert_idle(Pools::new());
    }
);

with_set!(a_waker_that_panics_loses_no_block, (eth = 64x2, wait = true), {
    let wait = || Task::asleep(PoolBuf::<Pools>::new_async_in(Category::Eth));
    let held = all_by_name::<Pools>(Category::Eth);
    let (mut first, second) = (wait(), wait());
    // A reset frees both blocks at once, and the first's waker stops it before it wakes the second.
    std::mem::forget(held);
    first.panic_when_woken();
    // SAFETY: the buffers are forgotten.
    assert!(panics(|| unsafe { Pools::reset() }));
    // So the first wakes the second as it leaves with its block.
    second.panic_when_woken();
    assert!(panics(|| drop(first.poll())));
    assert_eq!(Pools::available(Category::Eth), 2);
    drop(second.served());
    assert_idle(Pools::new());
});

with_set!(
    a_waiter_by_size_leaves_the_named_block_for_a_chunk,
    (eth = 64x2, heap = 256, max_chunks = 1, wait = true),
    {
        let mut declared = all_by_name::<Pools>(Category::Eth);
        let mut others = all_by_size::<Pools>(64);
        let mut sender = Task::asleep(PoolBuf::<Pools>::with_capacity_async(64));
        let receiver = Task::asleep(PoolBuf::<Pools>::new_async_in(Category::Eth));
        declared.pop();
        drop(others.remove(0));
        // The executor happens to poll the sender first.
        assert!(sender.poll().is_none());
        let _frame = receiver.served().unwrap();
        sender.served().unwrap();
    }
);

/// Random takes, frees, waits, polls and cancellations in one class of six blocks.
fn run_model<D: Declaration>(set: Set<D>, class: D::Category, reserve: usize) {
    type Waiting<D> = (bool, Task<Result<PoolBuf<Set<D>>, AllocError>>);
    let (mut served, mut waited) = ([0; 2], 0);
    for seed in 0..60 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (mut held, mut queue) = (Vec::new(), Vec::<Waiting<D>>::new());
        // Whether the waiter at this place has a block, after one for each waiter ahead.
        let has_turn = |queue: &[Waiting<D>], at: usize, free: usize| {
            free > at + if queue[at].0 { 0 } else { reserve }
        };
        for step in 0..300 {
            let (free, by_name) = (6 - held.len(), random.bool());
            let polled = match random.u8(..10) {
                0 => {
                    let taken =
                        if by_name { PoolBuf::new_in(class) } else { PoolBuf::with_capacity(40) };
                    assert_eq!(
                        taken.is_ok(),
                        free > if by_name { 0 } else { reserve },
                        "{seed}/{step}"
                    );
                    held.extend(taken);
                    None
                }
                1..=3 if queue.len() < 6 => {
                    // In a private class a wait by size fails at once.
                    let by_name = by_name || reserve == 6;
                    let (at, task) = if by_name {
                        (queue.partition_point(|it| it.0), Task::new(PoolBuf::new_async_in(class)))
                    } else {
                        (queue.len(), Task::new(PoolBuf::with_capacity_async(random.usize(9..=64))))
                    };
                    queue.insert(at, (by_name, task));
                    Some(at)
                }
                4..=6 if !held.is_empty() => {
                    held.swap_remove(random.usize(..held.len()));
                    None
                }
                7 if !queue.is_empty() => {
                    queue.remove(random.usize(..queue.len()));
                    None
                }
                _ => random.choice(0..queue.len()),
            };
            if let Some(at) = polled {
                let (expected, block) = (has_turn(&queue, at, free), queue[at].1.poll());
                assert_eq!(block.is_some(), expected, "{seed}/{step}");
                waited += usize::from(!expected);
                if let Some(block) = block {
                    served[usize::from(queue.remove(at).0)] += 1;
                    held.push(block.unwrap());
                }
            }
            let free = 6 - held.len();
            assert_eq!(Set::<D>::available(class), free);
            for (at, (_, task)) in queue.iter().enumerate() {
                assert!(
                    task.is_woken() || !has_turn(&queue, at, free),
                    "{seed}/{step}: a lost wake-up"
                );
            }
        }
    }
    assert!(
        waited > 500 && served[1] > 500 && (served[0] > 200) == (reserve < 6),
        "{waited} {served:?}"
    );
    assert_idle(set);
}

with_and_without_ecc!(seeded, (small = 8x1, eth = 64x6 { reserve = 2 }, wait = true), {
    run_model(Pools::new(), Category::Eth, 2);
});

with_set!(seeded_with_no_reserve, (eth = 64x6, wait = true, ecc = false), {
    run_model(Pools::new(), Category::Eth, 0);
});

with_set!(seeded_in_a_private_class, (eth = 64x6 { reserve = 6 }, wait = true, ecc = false), {
    run_model(Pools::new(), Category::Eth, 6);
});
