//! A freed block rests before it is used again, and no request pays for that.

use std::{
    pin::pin,
    sync::Barrier,
    task::{Context, Waker},
};

use pool_runtime::{Fault, FaultKind, FreeError, Set};
use pool_test_support::Declaration;

use crate::{doubles::*, load::*, support::*};

fn kind_and_address(fault: Fault) -> (FaultKind, usize) {
    (fault.kind(), fault.address())
}

with_set!(a_stale_write_spares_the_next_owner, (a = 48x32, heap = 4KiB, debug = true), {
    for size in [48, 300].repeat(40) {
        let old = take::<Pools>(size);
        let start = old.start();
        old.free::<Pools>();
        let new = take::<Pools>(size);
        scribble(start, 5, 1);
        assert_eq!(
            Pools::check().map_err(kind_and_address),
            Err((FaultKind::WriteAfterFree, start.addr().get()))
        );
        new.free::<Pools>();
    }
});

with_set!(a_stale_free_spares_the_next_owner, (a = 48x4, heap = 4KiB, debug = true { fill = false }), {
    for (old_size, new_size) in [(300, 280), (48, 40)].repeat(40) {
        let old = take::<Pools>(old_size);
        let start = old.start();
        old.free::<Pools>();
        let new = take::<Pools>(new_size);
        // SAFETY: this is the bug under test.
        assert_eq!(unsafe { Pools::free_raw(start) }, Err(FreeError::AlreadyFree));
        assert_eq!(Pools::live().count(), 1);
        new.free::<Pools>();
    }
});

with_set!(no_offset_is_missed_behind_a_new_block, (heap = 4KiB, debug = true), {
    for offset in 48..400 {
        let old = take::<Pools>(400);
        let start = old.start();
        old.free::<Pools>();
        let new = take::<Pools>(48);
        scribble(start, offset, 1);
        assert_eq!(
            Pools::check().map_err(kind_and_address),
            Err((FaultKind::WriteAfterFree, start.addr().get()))
        );
        new.free::<Pools>();
    }
});

with_set!(a_class_is_first_in_first_out, (a = 16x4, debug = true), {
    let [a, b, c, d] = [16; 4].map(take::<Pools>);
    let order = [&c, &a, &d, &b].map(Filled::address);
    free_all::<Pools>([c, a, d, b]);
    assert_eq!([16; 4].map(|size| take::<Pools>(size).address()), order);
});

with_set!(
    a_long_overrun_is_blamed_on_its_block,
    (a = 48x4, heap = 4KiB, debug = true, on_event = record),
    {
        for size in [48, 100] {
            let [first, second] = [size; 2].map(take::<Pools>);
            (size..size + 40).for_each(|at| scribble(first.start(), at, 0x5A));
            // SAFETY: the block is given up.
            let found = faults_of(|| unsafe { Pools::free_raw(second.start()) });
            assert_eq!(
                Vec::from_iter(found.into_iter().map(kind_and_address)),
                [(FaultKind::Overrun, first.address())]
            );
        }
    }
);

with_set!(a_full_heap_shrinks_a_block_that_has_the_alignment, (heap = 2KiB, debug = true), {
    let mut blocks = take_all::<Pools>(80);
    blocks.extend(take_all::<Pools>(1));
    let block = blocks.iter_mut().find(|it| it.address() % 32 == 0).unwrap();
    let address = block.address();
    // SAFETY: the block is from this set.
    unsafe { block.resize::<Pools>(layout(20, 32)) }.unwrap();
    assert_eq!(block.address(), address);
});

with_set!(resting_blocks_count_as_free, (a = 16x8, heap = 4KiB, debug = true), {
    let fresh = Pools::status().heap.unwrap();
    (0..5).for_each(|_| [16, 100].into_iter().for_each(|size| take::<Pools>(size).free::<Pools>()));
    let status = Pools::status();
    let heap = status.heap.unwrap();
    assert_eq!((heap.used, heap.largest_free, heap.free_blocks), (0, fresh.largest_free, 1));
    assert_eq!((status.classes[0].peak, heap.peak), (1, 128));
    take::<Pools>(fresh.largest_free).free::<Pools>();
});

with_set!(
    no_waiter_sleeps_for_a_resting_block,
    (a = 16x1, heap = 1KiB, wait = true, debug = true),
    {
        let _declared = PoolBox::new(0u8).unwrap();
        let mut blocks = take_all::<Pools>(1);
        let context = &mut Context::from_waker(Waker::noop());
        let mut waiter = pin!(PoolBox::new_async(0u8));
        assert!(waiter.as_mut().poll(context).is_pending());
        free_all::<Pools>(blocks.pop());
        assert!(waiter.poll(context).is_ready());
    }
);

/// Blocks of one size leave no hole that is too small, so the set must serve as many as it did when it was new.
fn capacity<D: Declaration>() -> usize {
    let blocks = take_all::<Set<D>>(60);
    let count = blocks.len();
    free_all::<Set<D>>(blocks);
    count
}

/// Takes and frees blocks at random, and holds up to `share` of them.
fn churn<D: Declaration>(held: &mut Vec<Filled>, share: usize, random: &mut fastrand::Rng) {
    if held.len() < share && random.u8(..3) > 0 {
        held.push(Filled::new::<Set<D>>(layout(60, 4), random.u32(..)).expect("there is room"));
    } else if !held.is_empty() {
        held.swap_remove(random.usize(..held.len())).free::<Set<D>>();
    }
}

fn refuses_nothing_among_interrupts<D: Declaration>() {
    let (share, mut held, mut taken) = (capacity::<D>() - 2, Vec::new(), 0);
    let mut random = fastrand::Rng::with_seed(1);
    for seed in 0..4_000 {
        let interrupt = move || {
            let (mut own, mut random) = (Vec::new(), fastrand::Rng::with_seed(seed));
            (0..5).for_each(|_| churn::<D>(&mut own, 2, &mut random));
            free_all::<Set<D>>(own);
        };
        let locks = random.usize(1..8);
        taken += interrupted(locks, || churn::<D>(&mut held, share, &mut random), interrupt)
            .1
            .iter()
            .count();
    }
    assert!(taken > 1_000);
    assert_eq!((Set::<D>::check(), Set::<D>::status().recent_faults()), (Ok(()), &[][..]));
}

on_every_debug_set!(interrupts, refuses_nothing_among_interrupts, classes heap plain_first_fit regions);

with_set!(nothing_is_refused_among_threads, (heap = 2KiB, debug = true { frames = 0 }), {
    let (share, start) = (capacity::<__Declared>() / 3, Barrier::new(3));
    std::thread::scope(|scope| {
        for seed in 0..3 {
            let start = &start;
            scope.spawn(move || {
                let (mut held, mut random) = (Vec::new(), fastrand::Rng::with_seed(seed));
                start.wait();
                (0..20_000).for_each(|_| churn::<__Declared>(&mut held, share, &mut random));
            });
        }
    });
    assert_eq!((Pools::check(), Pools::status().recent_faults()), (Ok(()), &[][..]));
});

with_set!(
    no_interrupt_keeps_a_block_from_growing_where_it_is,
    (heap = 4KiB, debug = true, lock = Interruptible),
    {
        for locks in 1..60 {
            // SAFETY: no block from before is used.
            unsafe { Pools::reset() };
            let (mut block, neighbour) = (take::<Pools>(1_000), take::<Pools>(400));
            let _rest = [100, 1].map(take_all::<Pools>);
            neighbour.free::<Pools>();
            // SAFETY: the block is from this set.
            let grow = || unsafe { block.resize::<Pools>(layout(1_380, 4)) };
            let borrow_the_room = || free_all::<Pools>(Filled::new::<Pools>(layout(40, 4), 0).ok());
            assert_eq!(interrupted(locks, grow, borrow_the_room).0, Ok(()), "{locks}");
        }
    }
);
