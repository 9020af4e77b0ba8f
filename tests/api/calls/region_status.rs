//! `regions()`: exact on a quiet heap, and harmless on a busy or damaged one.

use std::{
    cell::RefCell,
    rc::Rc,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

use pool_runtime::{Heap, HeapStatus, PoolSet, RegionStatus};

use crate::{doubles::*, support::*};

fn holds(region: &RegionStatus, address: usize) -> bool {
    (region.start..region.start + region.size).contains(&address)
}

#[track_caller]
fn assert_agree(regions: &[RegionStatus], heap: HeapStatus) {
    let each = |figure: fn(&RegionStatus) -> usize| regions.iter().map(figure);
    assert_eq!(regions.len(), heap.regions);
    assert_eq!((each(|it| it.size).sum(), each(|it| it.used).sum()), (heap.total, heap.used));
    assert_eq!(each(|it| it.largest_free).max(), Some(heap.largest_free));
}

#[track_caller]
fn assert_plausible(regions: &[RegionStatus], count: usize) {
    assert_eq!(regions.len(), count);
    assert!(regions.iter().all(|it| it.used + it.largest_free <= it.size), "{regions:?}");
}

/// Fills the heap with blocks of many sizes, and frees every other one.
fn fragment<S: PoolSet>() -> Vec<Filled> {
    let block = |seed: u32| Filled::new::<S>(layout(1 + seed as usize * 37 % 150, 4), seed).ok();
    let mut blocks: Vec<_> = (0..).map_while(block).collect();
    let mut turns = [false, true].into_iter().cycle();
    free_all::<S>(blocks.extract_if(.., |_| turns.next().unwrap()));
    blocks
}

with_set!(a_set_without_a_heap_has_no_regions, (small = 16x4), {
    assert_eq!(Pools::regions().next(), None);
});

with_set!(regions_come_in_the_order_tried, (heap = 0), {
    assert_eq!(Pools::regions().next(), None);
    let banks: Vec<_> = memory(16 * 700).chunks_mut(700).rev().collect();
    let bounds: Vec<_> = banks.iter().map(|bank| bank.as_ptr_range()).collect();
    banks.into_iter().for_each(|bank| Pools::add_region(bank).unwrap());
    assert_eq!(Pools::regions().count(), 16);
    for (region, bank) in Pools::regions().zip(bounds) {
        assert!(bank.start.addr() < region.start && region.start + region.size < bank.end.addr());
        assert_eq!((region.used, region.largest_free), (0, region.size - 4));
        assert!(holds(&region, take::<Pools>(region.largest_free).address()));
    }
    assert!(Pools::regions().all(|region| (region.used, region.largest_free) == (region.size, 0)));
});

/// Each block's bytes are what it added to the totals, and are booked to the region that holds it.
macro_rules! assert_exact_after_each_call {
    () => {{
        Pools::add_region(memory(3_000)).unwrap();
        Pools::add_region(memory(20_000)).unwrap();
        let (mut random, mut live) = (fastrand::Rng::with_seed(1), Vec::<(Filled, usize)>::new());
        for turn in 0..1_500 {
            let before = heap_of::<Pools>().used;
            let size = if random.bool() { 12 * random.usize(1..4) } else { random.usize(1..700) };
            if random.u8(..10) < [7, 3][turn / 500 % 2] {
                let block = Filled::new::<Pools>(layout(size, 4), turn as u32).ok();
                live.extend(block.map(|block| (block, heap_of::<Pools>().used - before)));
            } else if !live.is_empty() {
                live.swap_remove(random.usize(..live.len())).0.free::<Pools>();
            }
            let regions: Vec<_> = Pools::regions().collect();
            assert_agree(&regions, heap_of::<Pools>());
            for region in &regions {
                let own = live.iter().filter(|(block, _)| holds(region, block.address()));
                assert_eq!(region.used, own.map(|(_, bytes)| bytes).sum());
            }
        }
    }};
}

on_every_heap!(a_quiet_heap_has_exact_figures, (heap = 2KiB), { assert_exact_after_each_call!() });

on_every_heap!(so_it_has_under_align, (heap = 2KiB, align = 32), {
    assert_exact_after_each_call!()
});

with_and_without_ecc!(the_figures_agree_under_debug, (heap = 2KiB, debug = true), {
    Pools::add_region(memory(8_000)).unwrap();
    let _live = fragment::<Pools>();
    assert_agree(&Pools::regions().collect::<Vec<_>>(), heap_of::<Pools>());
});

#[test]
fn a_standalone_heap_has_regions_too() {
    let heap: Heap = Heap::new("banks");
    assert_eq!(heap.regions().next(), None);
    heap.add_region(memory(1_000)).unwrap();
    heap.add_region(memory(4_000)).unwrap();
    for size in [60, 2_044] {
        heap.alloc_raw(layout(size, 4)).unwrap();
    }
    let regions: Vec<_> = heap.regions().collect();
    assert_eq!([regions[0].used, regions[1].used], [64, 2_048]);
    assert_agree(&regions, heap.status().usage);
}

on_every_heap!(
    an_interrupt_may_turn_every_hole_into_a_users_bytes,
    (heap = 1KiB, lock = crate::doubles::Interruptible),
    {
        Pools::add_region(memory(4_000)).unwrap();
        for locks in 1.. {
            let live = Rc::new(RefCell::new(fragment::<Pools>()));
            let shared = live.clone();
            let (regions, interrupt) = interrupted(
                locks,
                || Pools::regions().collect::<Vec<_>>(),
                move || {
                    free_all::<Pools>(shared.take());
                    let all_of_a_region = |_| take::<Pools>(heap_of::<Pools>().largest_free);
                    shared.replace((0..2).map(all_of_a_region).collect());
                },
            );
            assert_plausible(&regions, 2);
            free_all::<Pools>(live.take());
            assert_eq!((Pools::status().uncorrectable, Pools::check()), (0, Ok(())));
            if interrupt.is_none() {
                break;
            }
        }
    }
);

on_every_heap!(other_threads_may_allocate_meanwhile, (heap = 1KiB), {
    Pools::add_region(memory(8_000)).unwrap();
    let is_over = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            (0..50).for_each(|_| free_all::<Pools>(fragment::<Pools>()));
            is_over.store(true, Relaxed);
        });
        while !is_over.load(Relaxed) {
            assert_plausible(&Pools::regions().collect::<Vec<_>>(), 2);
        }
    });
    assert!(Pools::regions().all(|region| region.used == 0));
    assert_eq!((Pools::status().uncorrectable, Pools::check()), (0, Ok(())));
});

under_each_fit!(with_set, a_flip_in_a_hole_changes_no_figure, (heap = 1KiB), {
    Pools::add_region(memory(2_000)).unwrap();
    let [_first_region, a, one, _b, other, _c, recent, _d] =
        [1_004, 60, 60, 60, 60, 60, 60, 60].map(take::<Pools>);
    let hole = a.start().as_ptr().wrapping_add(60);
    free_all::<Pools>([one, other, recent]);
    let before: Vec<_> = Pools::regions().collect();
    // Its header, and its link to the next.
    for bit in 0..64 {
        // SAFETY: the byte is in the region, and no call on the set is running.
        unsafe { *hole.add(bit / 8) ^= 1 << (bit % 8) };
        assert!(Pools::regions().eq(before.iter().copied()));
        assert_eq!((Pools::status().corrected, Pools::status().uncorrectable), (bit + 1, 0));
    }
});
