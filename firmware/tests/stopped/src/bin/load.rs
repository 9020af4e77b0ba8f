//! Random calls on sets of every kind. After each, it prints the table of the set that it used.

#![no_std]
#![no_main]

use core::{
    alloc::{GlobalAlloc, Layout},
    hint::black_box,
    ptr::null_mut,
    sync::atomic::{AtomicU32, Ordering::SeqCst},
};

use fastrand::Rng;
use pool_runtime::memory_pools;
use stopped::{region, show, stop_here};

#[memory_pools(word = 4x4, small = 32x3, heap = 2KiB, max_chunks = 3, ecc = false)]
mod plain {}
#[memory_pools(small = 32x3, word = 4x4, heap = 2KiB, max_chunks = 3, wait = true, accounts = { radio = 1KiB })]
mod coded {}
#[memory_pools(heap = 4KiB, fit = best, ecc = false)]
mod plain_best {}
#[memory_pools(heap = 4KiB, fit = best, align = 32)]
mod coded_best {}
#[memory_pools(heap = 3KiB, fit = first, ecc = false, accounts = { radio, json })]
mod plain_first {}
#[memory_pools(heap = 0, fit = first)]
mod coded_first {}
#[memory_pools(small = 16x6, off = 64 x crate::NONE, large = 200x6, ecc = false)]
mod classes {}
#[memory_pools(small = 32x3, heap = 3KiB, max_chunks = 2, debug = true, accounts = { radio })]
mod debug {}

const NONE: usize = 0;
const SLOTS: usize = 16;

/// Twice the number of calls so far, and one more during a call.
#[unsafe(no_mangle)]
static PHASE: AtomicU32 = AtomicU32::new(0);

#[derive(Clone, Copy)]
struct Slot(*mut u8, Layout);

fn call(set: &dyn GlobalAlloc, Slot(block, layout): &mut Slot, random: &mut Rng) {
    let most = [4, 32, 200, 600][random.usize(..4)];
    let (size, align, frees) =
        (random.usize(1..=most), [1, 4, 4, 8, 64][random.usize(..5)], random.bool());
    let new = Layout::from_size_align(size, if block.is_null() { align } else { layout.align() })
        .unwrap();
    stop_here();
    PHASE.store(PHASE.load(SeqCst) + 1, SeqCst);
    // SAFETY: a block is live and has its layout, and no size is 0.
    let outcome = unsafe {
        match (block.is_null(), frees) {
            (true, _) => set.alloc(new),
            (false, false) => set.realloc(*block, *layout, size),
            (false, true) => {
                set.dealloc(core::mem::replace(block, null_mut()), *layout);
                null_mut()
            }
        }
    };
    if !outcome.is_null() {
        (*block, *layout) = (outcome, new);
    }
    black_box(block);
    PHASE.store(PHASE.load(SeqCst) + 1, SeqCst);
    // Some stops are to fall between the calls.
    (0..20).for_each(|it| _ = black_box(it));
}

macro_rules! sets {
    ($($set:ident)*) => {
        [$((&$set::Pools::new() as &dyn GlobalAlloc, (|| show!($set)) as fn())),*]
    };
}

fn main() {
    plain::Pools::add_region(region!(1_500)).unwrap();
    coded::Pools::add_region(region!(900)).unwrap();
    coded::Pools::add_region(region!(2_000)).unwrap();
    coded_best::Pools::add_region(region!(2_000)).unwrap();
    coded_first::Pools::add_region(region!(4_000)).unwrap();
    debug::Pools::add_region(region!(2_000)).unwrap();
    // So that the tables have a recent fault.
    // SAFETY: a pointer that is not the set's is refused.
    let _ = unsafe { coded::Pools::free_raw(core::ptr::NonNull::from(&PHASE).cast()) };

    let sets = sets!(plain coded plain_best coded_best plain_first coded_first classes debug);
    let mut slots = [[Slot(null_mut(), Layout::new::<u8>()); SLOTS]; 8];
    sets.iter().for_each(|(_, show)| show());
    let mut random = Rng::with_seed(1);
    loop {
        let at = random.usize(..sets.len());
        let (account, slot) =
            (coded::Account::ALL[random.usize(..2)], &mut slots[at][random.usize(..SLOTS)]);
        account.scope(|| call(sets[at].0, slot, &mut random));
        sets[at].1();
    }
}

board::main!(main);
