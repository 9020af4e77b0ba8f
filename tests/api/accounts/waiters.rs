//! A waiter whose account is full.

use crate::{support::*, tasks::Task};

with_and_without_ecc!(it_waits_for_room_and_keeps_no_one_waiting, (small = 32x2, wait = true, accounts = { json = 32, radio }), {
    let wait_in = |account: Account| Task::asleep(account.wrap(PoolBox::new_async(0u8)));
    let (own, other) = (Account::Json.scope(|| take::<Pools>(1)), take::<Pools>(1));
    let (mut json, radio) = (wait_in(Account::Json), wait_in(Account::Radio));
    other.free::<Pools>();
    let received = radio.served();
    assert!(json.poll().is_none() && !json.is_woken());
    own.free::<Pools>();
    let parsed = json.served();
    assert_eq!(Account::ALL.map(|it| (it.status().used, it.status().failed)), [(32, 0), (32, 0), (0, 0)]);
    drop((received, parsed));
});

with_set!(
    one_whose_account_fills_while_it_sleeps_passes_its_block_on,
    (small = 32x1, large = 64x1, wait = true, accounts = { json = 64 }),
    {
        let only = take::<Pools>(1);
        let (mut json, next) = (
            Task::asleep(Account::Json.wrap(PoolBox::new_async(0u8))),
            Task::asleep(PoolBox::new_async(0u8)),
        );
        let _fills_the_account = Account::Json.scope(|| take::<Pools>(64));
        only.free::<Pools>();
        assert!(json.is_woken() && !next.is_woken() && json.poll().is_none());
        next.served();
    }
);

with_set!(
    those_that_get_a_block_too_dear_wake_neither_themselves_nor_each_other,
    (small = 8x1, large = 64x2, spill = true, wait = true, accounts = { json = 16 }),
    {
        let small = take::<Pools>(1);
        let mut tasks = [(); 2].map(|()| Task::asleep(Account::Json.wrap(PoolBox::new_async(0u8))));
        assert!(
            tasks.iter_mut().all(|task| task.poll().is_none())
                && tasks.iter().all(|task| !task.is_woken())
        );
        small.free::<Pools>();
        let [first, _] = tasks;
        first.served();
    }
);

/// Polls each task that is woken, and says whether they all go to sleep.
fn come_to_rest<T>(tasks: &mut [Task<T>]) -> bool {
    (0..10).any(|_| {
        for task in tasks.iter_mut().filter(|task| task.is_woken()) {
            assert!(task.poll().is_none());
        }
        tasks.iter().all(|task| !task.is_woken())
    })
}

with_set!(
    one_that_finds_only_small_holes_does_not_wake_one_that_is_held_back,
    (large = 256x1, heap = 4KiB, wait = true, accounts = { json = 16 }),
    {
        let mut blocks = take_all::<Pools>(20).into_iter();
        let (_in_the_class, last) = (blocks.next(), blocks.next().unwrap());
        let holes = blocks.enumerate().filter_map(|(at, block)| (at % 2 == 1).then_some(block));
        free_all::<Pools>(holes);
        let mut tasks = [
            Task::asleep(async { drop(PoolBox::new_async([0u8; 200]).await) }),
            Task::asleep(Account::Json.wrap(async { drop(PoolBox::new_async([0u8; 100]).await) })),
        ];
        last.free::<Pools>();
        assert!(come_to_rest(&mut tasks));
    }
);

with_set!(
    one_that_cannot_afford_a_new_chunk_s_block_goes_to_sleep,
    (large = 256x1, heap = 4KiB, max_chunks = 2, wait = true, accounts = { json = 100 }),
    {
        let _in_the_class = take::<Pools>(200);
        let mut tasks =
            [(); 2].map(|()| Task::new(Account::Json.wrap(PoolBox::new_async([0u8; 40]))));
        assert!(tasks.iter_mut().all(|task| task.poll().is_none()));
        take::<Pools>(300).free::<Pools>();
        assert!(come_to_rest(&mut tasks));
    }
);
