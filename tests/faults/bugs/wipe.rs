//! After a free, a resize or a reset, no byte of the value is left in the set's RAM.

use std::ptr::NonNull;

use pool_runtime::{PoolSet, Set, fault_injection};
use pool_test_support::{Declaration, secrets};

use crate::{doubles::*, support::*};

fn leaves_nothing<D: Declaration>() {
    assert_eq!((0..6).map(|seed| secrets::leftovers::<D>(seed, 300)).sum::<usize>(), 0);
}

with_and_without_ecc!(classes, (a = 8x4, b = 64x4, c = 200x4, wipe = true), {
    leaves_nothing::<__Declared>()
});
with_and_without_ecc!(heap, (heap = 2KiB, wipe = true), { leaves_nothing::<__Declared>() });
with_and_without_ecc!(
    chunks,
    (a = 16x2, b = 64x2, heap = 3KiB, max_chunks = 3, align = 16, wipe = true),
    { leaves_nothing::<__Declared>() }
);
with_set!(with_debug, (a = 16x2, heap = 3KiB, max_chunks = 3, wipe = true, debug = true), {
    leaves_nothing::<__Declared>()
});
with_set!(the_scan_can_fail, (a = 64x2, heap = 2KiB), {
    assert!(secrets::leftovers::<__Declared>(0, 50) > 0);
});

fn bytes_at(start: NonNull<u8>, len: usize) -> Vec<u8> {
    // SAFETY: the bytes are in the set's memory, and were written.
    (0..len).map(|at| unsafe { start.add(at).read_volatile() }).collect()
}

fn next_owner_gets_zeros<S: PoolSet>() {
    for size in [64, 300] {
        let start = take::<S>(size).start();
        // SAFETY: the block is given up.
        unsafe { S::free_raw(start) }.unwrap();
        assert_eq!(S::alloc_raw(layout(size, 4)), Ok(start));
        // The front held a link.
        assert_eq!(bytes_at(start, size)[8..], vec![0; size - 8]);
    }
}

with_and_without_ecc!(zeros, (a = 64x1, heap = 2KiB, wipe = true), {
    next_owner_gets_zeros::<Pools>()
});
// The heap has no room for a second block, so the first leaves the quarantine.
with_set!(zeros_with_debug, (a = 64x1, heap = 512, wipe = true, debug = true), {
    next_owner_gets_zeros::<Pools>()
});

with_and_without_ecc!(a_refusal_wipes_nothing, (a = 64x2, heap = 1KiB, wipe = true), {
    for mut block in [take::<Pools>(64), take::<Pools>(300)] {
        // SAFETY: the pointer starts no block, and the resizes cannot succeed.
        unsafe {
            assert!(Pools::free_raw(beside(block.start(), 16)).is_err());
            assert!(block.resize::<Pools>(layout(2_000, 4)).is_err());
            assert!(block.resize::<Pools>(layout(4, 1 << (usize::BITS - 2))).is_err());
        }
        block.verify();
    }
});

with_set!(reset_covers_added_regions, (heap = 0, wipe = true), {
    Pools::add_region(memory(1_000)).unwrap();
    let block = take::<Pools>(500);
    // SAFETY: the block is only looked at.
    unsafe { Pools::reset() };
    assert_eq!(bytes_at(block.start(), 500), [0; 500]);
    take::<Pools>(500).free::<Pools>();
});

fn check_bits_go_too<D: Declaration>() {
    let statics = [fault_injection::control::<Set<D>>(), fault_injection::check_words::<Set<D>>()];
    let after = |byte| {
        drop(pool_runtime::EccBox::<_, Set<D>>::new([byte; 130]).unwrap());
        statics.map(|bits| bytes_at(bits.cast(), bits.len()))
    };
    assert_eq!(after(0x11u8), after(0xC7));
}

with_set!(default_bits, (a = 200x1, wipe = true), { check_bits_go_too::<__Declared>() });
with_set!(burst_bits, (a = 200x1, wipe = true, ecc = burst), { check_bits_go_too::<__Declared>() });

with_and_without_ecc!(
    no_interrupt_gets_a_block_early,
    (a = 64x1, wipe = true, lock = Interruptible),
    {
        let mut served = 0;
        for locks in 1..4 {
            let block = take::<Pools>(64);
            let (_, got) = interrupted(
                locks,
                || block.free::<Pools>(),
                || Pools::alloc_raw(layout(64, 4)).ok(),
            );
            if let Some(start) = got.flatten() {
                assert_eq!(bytes_at(start, 64)[4..], [0; 60]);
                // SAFETY: the block is given up.
                unsafe { Pools::free_raw(start) }.unwrap();
                served += 1;
            }
        }
        assert!(served > 0);
    }
);

fn old_bytes_are_never_handed_out<D: Declaration>() {
    let storage = fault_injection::storage::<Set<D>>();
    // SAFETY: the set is unused, so its storage may hold anything, as a `section` does at start-up.
    unsafe { storage.cast::<u8>().write_bytes(0xA5, storage.len()) };
    Set::<D>::add_region(memory(4_096)).unwrap();
    for size in [32, 300, 1_000] {
        let block = Set::<D>::alloc_raw(layout(size, 4)).unwrap();
        assert_eq!(bytes_at(block, size), vec![0; size]);
        // SAFETY: the block is live, and only the new pointer is used afterwards.
        let grown = unsafe { Set::<D>::realloc_raw(block, layout(size + 150, 4)) }.unwrap();
        assert_eq!(bytes_at(grown, size + 150), vec![0; size + 150]);
    }
}

on_every_heap!(old_bytes, (a = 32x2, heap = 512, wipe = true), {
    old_bytes_are_never_handed_out::<__Declared>();
});
with_set!(old_bytes_with_debug, (a = 32x2, heap = 512, wipe = true, debug = true), {
    old_bytes_are_never_handed_out::<__Declared>();
});
