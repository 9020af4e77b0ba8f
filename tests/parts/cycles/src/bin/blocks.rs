//! Random alloc and free of equal blocks, with up to 32 live, and the lock alone.

#![no_std]
#![no_main]

use bench::{
    Counts, declared, figure,
    heaps::{ARENA_BYTES, Contender},
    peers, sites,
    sites::Sites,
};
use heapless::pool::boxed::{Box, BoxBlock};
use pool_runtime::{DefaultLock, Lock, memory_pools};

const LIVE: usize = 32;

/// Of the heaps. A box holds one word, as the calls that copy a larger value would hide its own cost.
const BLOCK_BYTES: usize = 64;

/// heapless's box is two words here, so each box is stored in a slot and dropped there.
fn churn_slots(name: &str, fill: Sites, empty: Sites) {
    let (mut random, mut slots) = (fastrand::Rng::with_seed(1), [(false, 0u64); LIVE]);
    let (mut fills, mut empties) = (Counts::default(), Counts::default());
    for turn in 0..4_000 {
        let (is_live, slot) = &mut slots[random.usize(..LIVE)];
        let (counts, sites) = if *is_live { (&mut empties, empty) } else { (&mut fills, fill) };
        counts.call(sites.at(turn), [&raw mut *slot as usize, 0, 0, 0]);
        *is_live = !*is_live;
    }
    figure!(fills.mean() + empties.mean(), "blocks/{name}");
}

fn churn_heap(heap: Contender) {
    (heap.restart)(ARENA_BYTES);
    figure!(heap.churn(BLOCK_BYTES, 4_000), "blocks/{}", heap.name);
}

macro_rules! churn_boxes {
    ($name:literal, $box:ty, $new:expr) => {
        const { assert!(size_of::<$box>() <= size_of::<u64>()) };
        churn_slots(
            $name,
            sites!(|slot, _, _, _| {
                let Ok(boxed) = $new else { panic!("a block was refused") };
                // SAFETY: the slot is empty, and has room for it.
                unsafe { (slot as *mut $box).write(boxed) };
                bench::anything()
            }),
            sites!(|slot, _, _, _| {
                // SAFETY: it is a box from above, dropped once.
                unsafe { (slot as *mut $box).drop_in_place() };
                bench::anything()
            }),
        )
    };
}

#[memory_pools(small = 8x64, medium = 64x32, large = 128x16, ecc = false)]
mod plain {}

#[memory_pools(small = 8x64, medium = 64x32, large = 128x16)]
mod coded {}

heapless::box_pool!(Boxes: u32);

fn main() {
    board::count_cycles();
    bench::calibrate();

    let lock = sites!(|_, _, _, _| DefaultLock::with(bench::anything));
    churn_slots("the lock alone", lock, lock);

    churn_boxes!("`PoolBox`, no ECC", plain::PoolBox<u32>, plain::PoolBox::new(7));
    churn_boxes!("`PoolBox`, ECC", coded::PoolBox<u32>, coded::PoolBox::new(7));

    static mut BLOCKS: [BoxBlock<u32>; LIVE] = [const { BoxBlock::new() }; _];
    let blocks = &raw mut BLOCKS;
    // SAFETY: this runs once, and nothing else names the static.
    unsafe { &mut *blocks }.iter_mut().for_each(|block| Boxes.manage(block));
    churn_boxes!("heapless", Box<Boxes>, Boxes.alloc(7));

    for heap in [
        declared!("heap, no ECC", heap = 16KiB, ecc = false),
        declared!("heap, ECC", heap = 16KiB),
        peers::talc(),
        peers::rlsf(),
        peers::embedded_alloc_tlsf(),
    ] {
        churn_heap(heap);
    }
}

board::main!(main);
