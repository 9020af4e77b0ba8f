//! What must not grow: the worst call as a heap grows, and the time under the lock as a set does.

#![no_std]
#![no_main]

use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

use bench::{
    Counts, declared, figure,
    heaps::{ALIGN, Contender},
};
use pool_runtime::{Lock, memory_pools};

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

static LONGEST: AtomicU32 = AtomicU32::new(0);

struct Timed;

// SAFETY: there is one thread, and no interrupt.
unsafe impl Lock for Timed {
    #[inline(always)]
    fn with<R>(f: impl FnOnce() -> R) -> R {
        #[inline(never)]
        fn note(start: u32, end: u32) {
            LONGEST
                .store(LONGEST.load(Relaxed).max(board::instructions_between(start, end)), Relaxed);
        }
        let (start, result, end) =
            critical_section::with(|_| (board::now(), core::hint::black_box(f()), board::now()));
        note(start, end);
        result
    }
}

#[memory_pools(many = 8x65535, tables = 4KiBx2, lock = super::Timed, wait = true)]
mod classes {}

fn longest_lock<R>(name: impl core::fmt::Display, work: impl FnOnce() -> R) -> R {
    LONGEST.store(0, Relaxed);
    let result = work();
    figure!(LONGEST.load(Relaxed), "lock/{name}");
    result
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
    scrub_cost();
}

board::main!(main);
