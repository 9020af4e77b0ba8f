//! A correct program raises no fault, and sees the same classes as without `debug`.

use pool_runtime::{Set, fault_injection, memory_pools};
use pool_test_support::{
    Declaration,
    trace::{Call, SLOTS, TRACES},
};

use crate::{doubles::*, load::*, support::*};

#[track_caller]
fn assert_no_fault<D: Declaration>() {
    assert_eq!(Set::<D>::check(), Ok(()));
    assert_eq!(Set::<D>::status().recent_faults(), []);
}

fn seeded<D: Declaration>() {
    let mut load = Load::<D>::new(1);
    for step in 0..1_500 {
        load.step();
        Set::<D>::scrub(100);
        if step % 16 == 0 {
            Set::<D>::trim();
            let largest = Set::<D>::status().heap.map_or(0, |heap| heap.largest_free);
            free_all::<Set<D>>(
                (largest > 0).then(|| Filled::new::<Set<D>>(layout(largest, 8), 0).unwrap()),
            );
        }
        assert_eq!(listed::<D>(), load.blocks());
        assert_no_fault::<D>();
    }
    load.free_all();
    Set::<D>::trim();
    assert!(Set::<D>::status().heap.is_none_or(|heap| heap.used == 0));
}

/// The checks, and other calls, run between any two locks of a call.
fn with_interrupts<D: Declaration>() {
    fn interrupt<D: Declaration>(seed: u64) {
        assert_no_fault::<D>();
        let mut own = Load::<D>::beside_others(seed);
        (0..3).for_each(|_| own.step());
        own.free_all();
        Set::<D>::scrub(usize::MAX);
    }
    let (mut load, mut taken) = (Load::<D>::new(2), 0);
    for seed in 0..1_500 {
        let locks = load.random.usize(1..14);
        taken +=
            interrupted(locks, || load.step(), move || interrupt::<D>(seed)).1.map_or(0, |()| 1);
    }
    assert!(taken > 700);
    assert_eq!(listed::<D>(), load.blocks());
    assert_no_fault::<D>();
}

/// The storage may hold anything at start-up, even the last run's headers and map.
fn over_an_earlier_run<D: Declaration>() {
    let mut load = Load::<D>::new(3);
    (0..100).for_each(|_| load.step());
    let storage = fault_injection::storage::<Set<D>>();
    (0..storage.len()).step_by(29).for_each(|at| scribble(storage.cast(), at, 0x55));
    start_afresh::<D>();
    assert_eq!(listed::<D>().len(), 0);
    assert_no_fault::<D>();
    let mut load = Load::<D>::beside_others(4);
    (0..100).for_each(|_| load.step());
    assert_eq!(listed::<D>(), load.blocks());
    assert_no_fault::<D>();
}

on_every_debug_set!(a_seeded_load, seeded);
on_every_debug_set!(interrupts, with_interrupts);
on_every_debug_set!(a_warm_start, over_an_earlier_run);

fn every_trace<D: Declaration>() {
    for trace in TRACES {
        let mut slots: Vec<Option<Filled>> = (0..SLOTS).map(|_| None).collect();
        for call in trace.calls() {
            match call {
                Call::Alloc { slot, size } => {
                    slots[slot] = Filled::new::<Set<D>>(layout(size, 8), 0).ok()
                }
                // SAFETY: the block is from this set.
                Call::Realloc { slot, size } => unsafe {
                    slots[slot].as_mut().unwrap().resize::<Set<D>>(layout(size, 8)).unwrap();
                },
                Call::Free { slot } => slots[slot].take().unwrap().free::<Set<D>>(),
            }
            Set::<D>::scrub(64);
        }
        assert_eq!(listed::<D>().len(), 0);
        assert_no_fault::<D>();
    }
}

with_and_without_ecc!(traces_on_a_heap, (heap = 160KiB, debug = true), {
    every_trace::<__Declared>()
});
with_set!(
    traces_through_chunks,
    (a = 16x64, b = 64x64, heap = 300KiB, max_chunks = 24, debug = true, wipe = true),
    { every_trace::<__Declared>() }
);

with_set!(threads, (a = 24x4, b = 100x4, heap = 32KiB, max_chunks = 4, debug = true), {
    std::thread::scope(|scope| {
        for seed in 0..3 {
            scope.spawn(move || {
                let mut load = Load::<__Declared>::beside_others(seed);
                for _ in 0..1_000 {
                    load.step();
                    Pools::scrub(256);
                }
                load.free_all();
            });
        }
    });
    assert_no_fault::<__Declared>();
});

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Line(#[allow(dead_code, reason = "only its layout matters")] [u8; 64]);

#[memory_pools(a = 4x3, b = 10x5, c = 64x2, d = [Line; 2], off = 8 x (1 / 2))]
mod without {
    use super::Line;
}

with_set!(classes_are_as_without_debug, (a = 4x3, b = 10x5, c = 64x2, d = [Line; 2], off = 8 x (1 / 2), debug = true), {
    let plain = without::Category::ALL.map(|it| (it.name(), it.block_size(), it.block_count()));
    assert_eq!(Category::ALL.map(|it| (it.name(), it.block_size(), it.block_count())), plain);
    assert_eq!(Pools::status().classes, without::Pools::status().classes);
    for (size, align) in (0..70).flat_map(|size| [1, 4, 8, 16, 32, 64, 128].map(|align| (size, align))) {
        let ours = Filled::new::<Pools>(layout(size, align), 0).ok();
        let theirs = Filled::new::<without::Pools>(layout(size, align), 0).ok();
        assert_eq!(
            ours.as_ref().map(|it| category_of(it.start().as_ptr()).unwrap().name()),
            theirs.as_ref().map(|it| without::category_of(it.start().as_ptr()).unwrap().name())
        );
        free_all::<Pools>(ours);
        free_all::<without::Pools>(theirs);
    }
});

with_set!(a_resize_keeps_to_its_own_lines, (heap = 4KiB, align = 32, debug = true), {
    for size in 1..100 {
        let [mut block, next] = [20; 2].map(take::<Pools>);
        // SAFETY: the block is from this set.
        unsafe { block.resize::<Pools>(layout(size, 4)) }.unwrap();
        // The next block's headers start 4 bytes before the line in front of it.
        let lines = block.address()..(block.address() + size).next_multiple_of(32);
        assert!(
            !lines.contains(&(next.address() - 36))
                && (size <= 28) == (block.address() + 96 == next.address())
        );
        // SAFETY: no block is used again.
        unsafe { Pools::reset() };
    }
});

with_set!(a_sealed_value_is_still_corrected, (a = 200x2, debug = true, ecc = burst), {
    let (_first, sealed) = (EccBox::new(1u32).unwrap(), EccBox::new([7u8; 200]).unwrap());
    for bit in [0, 1_030, 1_599] {
        // SAFETY: it is one flip in a sealed value.
        unsafe { fault_injection::flip::<Pools>(sealed.as_ptr().cast(), bit) };
        assert_eq!((Pools::scrub(usize::MAX).corrected, sealed.read()), (1, Ok([7; 200])));
    }
    assert_eq!(Pools::status().memory_bugs, 0);
});

with_set!(a_block_is_handed_out_in_steps, (heap = 2KiB, debug = true, lock = Interruptible), {
    // Wherever a step ends, the freed blocks that it leaves for the next still pass.
    for first in (200..300).step_by(16) {
        for locks in 1..40 {
            free_all::<Pools>(
                [first, 100].map(|size| Filled::new::<Pools>(layout(size, 8), 0).unwrap()),
            );
            let (block, checked) = interrupted(locks, || take::<Pools>(500), Pools::check);
            assert_eq!(checked.unwrap_or(Ok(())), Ok(()));
            block.free::<Pools>();
        }
    }
});
