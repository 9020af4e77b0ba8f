//! What `debug` and `wipe` cost: instructions for an alloc and its free, and the longest lock.

#![no_std]
#![no_main]

use bench::{
    declared, figure,
    heaps::Contender,
    locks::{Timed, longest_lock_in},
};
use pool_runtime::memory_pools;
use pool_test_support::{layout, pattern::Filled};

fn churn(set: Contender, size: usize) {
    let place = if size == 64 { "in a class" } else { "on the heap" };
    figure!(set.churn(size, 4_000), "options/{size} B {place}/{}", set.name);
}

#[memory_pools(small = 16x8, large = 4KiBx2, heap = 128KiB, max_chunks = 4, debug = true, lock = super::Timed)]
mod timed {}

fn under_the_lock() {
    use timed::Pools;
    let (mut random, mut held) = (fastrand::Rng::with_seed(9), [const { None::<Filled> }; 128]);
    longest_lock_in("debug lock", "alloc, realloc and free of up to 8 KiB", || {
        for _ in 0..2_000 {
            let request = layout(random.usize(1..8_192) >> random.u8(..12), 4 << random.u8(..5));
            match &mut held[random.usize(..128)] {
                // SAFETY: the block is from this set.
                Some(block) if random.bool() => _ = unsafe { block.resize::<Pools>(request) },
                slot @ Some(_) => slot.take().into_iter().for_each(Filled::free::<Pools>),
                slot => *slot = Filled::new::<Pools>(request, 0).ok(),
            }
        }
    });
    longest_lock_in("debug lock", "`scrub` of that set", || {
        assert_eq!(Pools::scrub(usize::MAX).memory_bugs, 0)
    });
    let live = held.iter().flatten().count();
    longest_lock_in("debug lock", "`live` of that set", || assert_eq!(Pools::live().count(), live));
}

fn main() {
    bench::calibrate();
    let sets = [
        declared!("neither", a = 64x32, heap = 16KiB),
        declared!("wipe", a = 64x32, heap = 16KiB, wipe = true),
        declared!("debug", a = 64x32, heap = 16KiB, debug = true),
        declared!("debug without fill", a = 64x32, heap = 16KiB, debug = true { fill = false }),
    ];
    for size in [64, 256] {
        sets.into_iter().for_each(|set| churn(set, size));
    }
    let large = [
        declared!("neither", a = 64x32, heap = 256KiB),
        declared!("wipe", a = 64x32, heap = 256KiB, wipe = true),
        declared!("debug", a = 64x32, heap = 256KiB, debug = true),
        declared!("debug without fill", a = 64x32, heap = 256KiB, debug = true { fill = false }),
    ];
    large.into_iter().for_each(|set| churn(set, 4_096));
    under_the_lock();
}

board::main!(main);
