//! What must not grow: the worst call as a heap grows, and the time under the lock as a set does.

#![no_std]
#![no_main]

use core::{alloc::Layout, mem::MaybeUninit, ptr::NonNull};

use bench::{
    Counts, declared, figure,
    heaps::{ALIGN, Contender},
    locks::{Timed, longest_lock_in},
};
use pool_runtime::{PoolSet, memory_pools};

/// Leaves `holes` holes of many sizes between live blocks, then allocates and frees at random.
fn worst_call(heap: Contender, holes: usize) {
    let (mut random, mut blocks) = (fastrand::Rng::with_seed(7), [(0, 0); 20_000]);
    let blocks = &mut blocks[..2 * holes];
    let largest = 64 * holes.isqrt() / 3;
    let mut size = || 1 + random.usize(..largest) * random.usize(..4) / 3;
    for block in blocks.iter_mut() {
        let size = size();
        *block = (heap.alloc.at(0)(size, ALIGN, 0, 0), size);
    }
    for block in blocks.iter_mut().step_by(2) {
        heap.free.at(0)(core::mem::take(&mut block.0), block.1, ALIGN, 0);
    }
    let (mut counts, mut random) = (Counts::default(), fastrand::Rng::with_seed(8));
    for turn in 0..40_000 {
        let block = &mut blocks[random.usize(..2 * holes)];
        match core::mem::take(&mut block.0) {
            0 => block.0 = counts.call(heap.alloc.at(turn), [block.1, ALIGN, 0, 0]),
            address => _ = counts.call(heap.free.at(turn), [address, block.1, ALIGN, 0]),
        }
    }
    figure!(counts.worst, "growth/{}/{holes}", heap.name);
}

macro_rules! as_the_heap_grows {
    ($($name:literal: $fit:ident, $ecc:tt;)*) => {$(
        worst_call(declared!($name, heap = 3KiB, fit = $fit, ecc = $ecc), 20);
        worst_call(declared!($name, heap = 80KiB, fit = $fit, ecc = $ecc), 200);
        worst_call(declared!($name, heap = 2200KiB, fit = $fit, ecc = $ecc, section = unsafe(".bank2")), 2_000);
    )*};
}

#[memory_pools(many = 8x65535, tables = 4KiBx2, lock = super::Timed, wait = true)]
mod classes {}

fn longest_lock<R>(name: impl core::fmt::Display, work: impl FnOnce() -> R) -> R {
    longest_lock_in("lock", name, work)
}

fn under_the_lock() {
    use classes::{EccBox, PoolBox, Pools};
    longest_lock("alloc and free in a class of 65,535 blocks", || {
        (0..65_535).for_each(|n: u32| _ = PoolBox::leak(PoolBox::new(n).unwrap()));
        assert!(PoolBox::new(0u32).is_err());
        drop(classes::PoolArc::new([0u8; 100]).unwrap().clone());
    });
    let table = longest_lock("`EccBox` of 4 KiB: every call", || {
        let mut table = EccBox::new([1u8; 4096]).unwrap();
        table.update(|bytes| bytes[9] = 2).unwrap();
        table.set(4_000, table.get(9).unwrap()).unwrap();
        drop(table.unseal().unwrap().seal().unwrap());
        let table = EccBox::new([[1u8; 127]; 32]).unwrap();
        (0..32).for_each(|row| assert_eq!(table.get(row), Ok([1; 127])));
        table
    });
    longest_lock("`scrub` and `status` of that set", || {
        (Pools::scrub(usize::MAX), Pools::status())
    });
    drop(table);
}

/// Runs allocs, frees and `trim` on a TLSF heap with ECC that has so many chunks to give.
macro_rules! under_the_lock_of_a_heap {
    ($chunks:literal) => {{
        #[memory_pools(small = 16x2, heap = 256KiB, max_chunks = $chunks, lock = crate::Timed)]
        mod set {}
        let (mut random, mut held) = (fastrand::Rng::with_seed(9), [const { None }; 512]);
        longest_lock(
            format_args!("TLSF heap, `max_chunks = {}`: alloc, free, `trim`", $chunks),
            || {
                for _ in 0..5_000 {
                    let len = random.usize(1..2_000) >> random.u8(..10);
                    held[random.usize(..512)] = set::PoolBox::<[u8]>::zeroed_slice(len).ok();
                    set::Pools::trim();
                }
            },
        );
        if $chunks == 4 {
            longest_lock("`scrub` and `status` of that heap", || {
                (set::Pools::scrub(usize::MAX), set::Pools::status())
            });
        }
    }};
}

/// Every kind of valid call on a TLSF heap that is full of the smallest blocks, or fragmented.
fn every_valid_call<S: PoolSet>(size: &str) {
    let smallest = Layout::new::<[u32; 3]>();
    longest_lock(
        format_args!("TLSF heap of {size}: filled with 12-byte blocks, and each freed"),
        || {
            // The blocks hold the list of them. Every other one is freed first, so that the rest merge.
            let mut lists = [None; 2];
            for turn in 0.. {
                let Ok(block) = S::alloc_raw(smallest) else { break };
                // SAFETY: the block has room for a pointer.
                unsafe { block.cast().write(lists[turn % 2].replace(block)) };
            }
            for mut list in lists {
                while let Some(block) = list {
                    // SAFETY: the block is live, and holds the next.
                    unsafe {
                        list = block.cast().read();
                        S::free_raw(block).unwrap();
                    }
                }
            }
        },
    );
    let largest_bits = S::status().heap.unwrap().total.ilog2() - 4;
    let (mut random, mut held) = (fastrand::Rng::with_seed(10), [None; 512]);
    longest_lock(
        format_args!("TLSF heap of {size}: alloc, realloc and free, aligned up to 4 KiB"),
        || {
            for _ in 0..40_000 {
                let (size_bits, align_bits) =
                    (random.u32(2..=largest_bits), random.u32(..13) * random.u32(..2));
                let layout =
                    Layout::from_size_align(random.usize(1..1 << size_bits), 1 << align_bits)
                        .unwrap();
                let slot = &mut held[random.usize(..512)];
                // SAFETY: each block is live, and only the pointer that stands for it is kept.
                *slot = unsafe {
                    match *slot {
                        None => S::alloc_raw(layout).ok(),
                        Some(block) if random.bool() => {
                            S::realloc_raw(block, layout).ok().or(*slot)
                        }
                        Some(block) => S::free_raw(block).map(|()| None).unwrap(),
                    }
                };
            }
            // SAFETY: as above.
            held.into_iter().flatten().for_each(|block| unsafe { S::free_raw(block) }.unwrap());
        },
    );
}

/// The locks that repair damage, on an empty TLSF heap of 16 MiB.
fn after_damage<S: PoolSet>() {
    let take = |size| S::alloc_raw(Layout::from_size_align(size, 4).unwrap()).unwrap();
    // SAFETY: every block that is passed is live, and every word is bookkeeping.
    let (free, flip) = unsafe {
        (
            |block| S::free_raw(block).unwrap(),
            |block: NonNull<u8>, offset: isize, bits: u32| {
                *block.byte_offset(offset).cast::<u32>().as_ptr() ^= bits
            },
        )
    };
    // Thousands of blocks come first, so that a repair which walked the heap would show.
    (0..2_000).for_each(|_| _ = take(12));
    let before = S::status();
    for (name, size) in [("60 B", 60), ("1 MiB", 1 << 20)] {
        longest_lock(
            format_args!("One flip: a free that repairs the header of a block of {name}"),
            || {
                for bit in 0..32 {
                    let [front, block, behind] = [12, size, 12].map(take);
                    flip(block, -4, 1 << bit);
                    let order =
                        if bit % 2 == 0 { [block, front, behind] } else { [front, block, behind] };
                    order.into_iter().for_each(free);
                }
            },
        );
    }
    longest_lock("One flip: a free that repairs a word of the hole beside it", || {
        // The hole's header, links and footer.
        for (offset, bit) in
            [-4, 0, 4, 56].into_iter().flat_map(|it| (0..32).map(move |bit| (it, bit)))
        {
            let [front, hole, behind, later, last] = [60; 5].map(take);
            [hole, later].into_iter().for_each(free);
            flip(hole, offset, 1 << bit);
            [behind, front, last].into_iter().for_each(free);
        }
    });
    let after = S::status();
    assert!(after.corrected >= before.corrected + 6 * 32 && after.uncorrectable == 0);
    longest_lock("Past repair: rebuilding a heap of 2,000 blocks", || {
        let [hole, behind, later, last] = [60; 4].map(take);
        [hole, later].into_iter().for_each(free);
        flip(hole, 0, 0x0101_0101);
        [behind, last].into_iter().for_each(free);
    });
    assert_eq!(S::status().uncorrectable, 1);
}

fn under_the_lock_of_large_heaps() {
    #[memory_pools(heap = 64KiB, lock = crate::Timed)]
    mod small {}
    every_valid_call::<small::Pools>("64 KiB");

    // This heap takes the whole bank, so it comes after the other heaps that are there.
    #[memory_pools(heap = 0, lock = crate::Timed)]
    mod large {}
    unsafe extern "C" {
        static mut __sbank2: MaybeUninit<u8>;
    }
    // SAFETY: the bank has this size, and nothing that was declared in it is used again.
    let bank = unsafe { core::slice::from_raw_parts_mut(&raw mut __sbank2, 16 << 20) };
    // The headers of those heaps must not pass for this one's.
    bank.fill(MaybeUninit::new(0));
    large::Pools::add_region(bank).unwrap();
    every_valid_call::<large::Pools>("16 MiB");
    after_damage::<large::Pools>();
}

fn repairs_in_classes() {
    #[memory_pools(tables = 128x1, many = 8x2000, lock = crate::Timed, ecc = burst)]
    mod set {}
    let table = set::EccBox::new([1u8; 128]).unwrap();
    longest_lock("One burst: a read that repairs a unit, `ecc = burst`", || {
        for byte in 0..128 {
            // SAFETY: it is a byte of a sealed value, and no call is running.
            unsafe { *table.as_ptr().cast::<u8>().cast_mut().add(byte) ^= 0xA5 };
            assert_eq!(table.read(), Ok([1; 128]));
        }
    });
    (0..1_999).for_each(|n: u32| _ = set::PoolBox::leak(set::PoolBox::new(n).unwrap()));
    let freed = core::ptr::from_mut::<u32>(&mut set::PoolBox::new(0).unwrap());
    longest_lock("Past repair: rebuilding a class of 2,000 blocks", || {
        // SAFETY: it is the link of a free block, and no call is running.
        unsafe { freed.write_volatile(0x4141_4141) };
        set::PoolBox::new(0u32).unwrap();
    });
    assert_eq!(set::Pools::status().uncorrectable, 1);
}

fn scrub_cost() {
    #[memory_pools(small=8x64, medium=64x32, large=128x16)]
    mod set {}
    let pass = || {
        bench::count(|_, _, _, _| usize::from(set::Pools::scrub(usize::MAX).pass_complete), [0; 4])
            .0
    };
    figure!(pass(), "scrub/nothing sealed");
    (0..64).for_each(|_| core::mem::forget(set::EccBox::new([1u8; 8]).unwrap()));
    (0..32).for_each(|_| core::mem::forget(set::EccBox::new([1u8; 64]).unwrap()));
    (0..16).for_each(|_| core::mem::forget(set::EccBox::new([1u8; 128]).unwrap()));
    figure!(pass(), "scrub/every block sealed");
}

fn main() {
    bench::calibrate();
    as_the_heap_grows! {
        "tlsf, no ECC": tlsf, false;
        "tlsf, ECC": tlsf, true;
        "best, no ECC": best, false;
        "first, no ECC": first, false;
    }
    under_the_lock();
    under_the_lock_of_a_heap!(0);
    under_the_lock_of_a_heap!(4);
    under_the_lock_of_a_heap!(64);
    under_the_lock_of_large_heaps();
    repairs_in_classes();
    scrub_cost();
}

board::main!(main);
