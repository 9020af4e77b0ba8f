//! Storage in a second bank that start-up code does not clear, and memory given at run time.

#![no_std]
#![no_main]

use board::println;
use heapless::Vec;
use pool_runtime::{Pool, Set, fault_injection, memory_pools, static_memory};
use pool_test_support::{Declaration, layout, pattern::Filled};

#[memory_pools(small = 8x20, large = 100x3, heap = 256, section = unsafe(".bank2"))]
mod coded {}

#[memory_pools(small = 8x20, large = 100x3, heap = 256, section = unsafe(".bank2.plain"), ecc = false)]
mod plain {}

fn every_block_allocates<D: Declaration>(name: &str, _: Set<D>) {
    let (control, storage) =
        (fault_injection::control::<Set<D>>(), fault_injection::storage::<Set<D>>());
    assert!(
        storage.addr().get() > control.addr().get() + 8_000,
        "only the storage is in the second bank"
    );
    let mut random = fastrand::Rng::with_seed(3);
    // SAFETY: no block is live yet.
    (0..storage.len()).for_each(|at| unsafe { storage.cast::<u8>().add(at).write(random.u8(..)) });

    while !Set::<D>::scrub(64).pass_complete {}
    let mut blocks: Vec<Filled, 40> = Vec::new();
    for size in [100, 8] {
        blocks.extend((0..).map_while(|seed| Filled::new::<Set<D>>(layout(size, 4), seed).ok()));
    }
    let count = blocks.len();
    blocks.into_iter().for_each(Filled::free::<Set<D>>);
    println!(
        "{name}: {count} blocks, faults {:?}, check {:?}",
        Set::<D>::status().recent_faults(),
        Set::<D>::check()
    );
}

fn main() {
    every_block_allocates("ECC", coded::Pools::new());
    every_block_allocates("plain", plain::Pools::new());

    static POOL: Pool = Pool::new();
    let memory = static_memory!(500).unwrap();
    memory.fill(core::mem::MaybeUninit::new(0xF0));
    POOL.init(46, memory).unwrap();
    println!(
        "standalone: {} blocks, check {:?}",
        core::iter::from_fn(|| POOL.alloc_raw().ok()).count(),
        POOL.check()
    );
}

board::main!(main);
