//! `debug`'s own words are not repaired. A flip there may cost a block, and must do no other harm.

use pool_runtime::{Set, fault_injection};
use pool_test_support::Declaration;

use crate::{load::start_afresh, support::*};

fn walks_end<D: Declaration>() -> bool {
    let _ = (Set::<D>::live().to_string(), Set::<D>::check());
    Set::<D>::scrub(1 << 16).pass_complete
}

fn take_each<D: Declaration>(requests: &[(usize, usize)]) -> Vec<Filled> {
    let take = |(&(size, align), seed)| Filled::new::<Set<D>>(layout(size, align), seed).ok();
    requests.iter().zip(1..).filter_map(take).collect()
}

/// Resizes and frees each block, which may be refused. The others keep their bytes.
fn use_up<D: Declaration>(mut blocks: Vec<Filled>) {
    while let Some(mut block) = blocks.pop() {
        // SAFETY: the block is from this set, and is given up.
        unsafe {
            let _ = block.resize::<Set<D>>(layout(block.size() + 30, 4));
            let _ = Set::<D>::free_raw(block.start());
        }
        blocks.iter().for_each(Filled::verify);
    }
}

with_set!(every_bit, (a = 24x1, heap = 768, max_chunks = 1, debug = true { frames = 3, stack_table = 128 }), {
    type D = __Declared;
    let storage = fault_injection::storage::<Pools>();
    for part in [fault_injection::control::<Pools>(), storage] {
        for bit in 0..part.len() * 8 {
            // SAFETY: no block from before is used.
            unsafe { storage.cast::<u8>().write_bytes(0xA5, storage.len()) };
            start_afresh::<D>();
            let mut held =
                take_each::<D>(&[(40, 8), (20, 4), (20, 4), (30, 64), (50, 4), (33, 16)]);
            free_all::<Pools>([held.remove(4), held.remove(0)]);
            let address = part.addr().get() + bit / 8;
            if held.iter().any(|block| address.wrapping_sub(block.address()) < block.size()) {
                continue;
            }
            // SAFETY: it is one flip, outside every live block's bytes.
            unsafe { fault_injection::flip::<Pools>(part.as_ptr().cast(), bit) };
            assert!(bit % 2 == 0 || walks_end::<D>(), "bit {bit}");
            held.extend(take_each::<D>(&[(20, 4), (60, 8)]));
            held.iter().for_each(Filled::verify);
            assert!(walks_end::<D>(), "bit {bit}");
            use_up::<D>(held);
        }
    }
});

with_set!(a_map_that_names_the_first_granule, (heap = 256, debug = true), {
    let storage = fault_injection::storage::<Pools>();
    take::<Pools>(1).free::<Pools>();
    // SAFETY: no block is live, and this is the map's first byte.
    unsafe { storage.cast::<u8>().add(256).write(0xFF) };
    assert!(walks_end::<__Declared>());
});

with_set!(a_lead_is_never_guessed, (heap = 16KiB, debug = true), {
    // The lead's word and the extent's.
    for (bit, lost) in (0..64).zip(1..) {
        let block = Filled::new::<Pools>(layout(20, 64), 0).unwrap();
        // SAFETY: the flip is in front of the block, which is given up.
        unsafe {
            fault_injection::flip::<Pools>(block.start().as_ptr().sub(20), bit);
            assert_eq!(Pools::free_raw(block.start()), Ok(()));
        }
        let status = Pools::status();
        assert_eq!((status.heap.unwrap().used_blocks, status.uncorrectable), (lost, lost));
    }
});

with_set!(the_size_of_a_large_block, (heap = 9MiB, debug = true), {
    const SIZE: usize = 4 << 20;
    let block = Pools::alloc_raw(layout(SIZE, 4)).unwrap();
    let size_of_block = || {
        // SAFETY: the block is live.
        unsafe {
            pool_runtime::__private::CApi::<__Declared>::malloc_usable_size(block.as_ptr().cast())
        }
    };
    for bit in 0..32 {
        // SAFETY: the flip is in the block's header. A resize to the same size stays in place.
        unsafe {
            fault_injection::flip::<Pools>(block.as_ptr().sub(4), bit);
            assert!(size_of_block() >= SIZE, "bit {bit}");
            assert_eq!(Pools::realloc_raw(block, layout(SIZE, 4)), Ok(block));
        }
    }
    assert_eq!(Pools::status().memory_bugs, 32);
});
