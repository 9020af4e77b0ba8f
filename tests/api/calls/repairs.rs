//! Repairs that meet an interrupt, or earlier damage.

use std::ptr::NonNull;

use pool_runtime::{FreeError, PoolSet, fault_injection};

use crate::{doubles::*, support::*};

with_set!(a_doubtful_header_may_become_a_hole, (heap = 1KiB, lock = Interruptible), {
    let [_, stale, _] = [60; 3].map(take::<Pools>);
    let start: NonNull<u8> = stale.start();
    stale.free::<Pools>();
    // So that the hole is listed.
    let [last, _] = [100; 2].map(take::<Pools>);
    last.free::<Pools>();
    // SAFETY: one flip in a header.
    unsafe { fault_injection::flip::<Pools>(beside(start, -4).as_ptr(), 5) };
    // SAFETY: the pointer starts no live block.
    let second_free = || unsafe { Pools::free_raw(start) };
    let outcomes = interrupted(2, second_free, Pools::check);
    assert_eq!(outcomes, (Err(FreeError::AlreadyFree), Some(Ok(()))));
});

/// Flips two bits of a word of bookkeeping.
fn kill<S: PoolSet>(word: NonNull<u8>) {
    // SAFETY: two flips in one word of a set with ECC, outside any payload.
    [3, 9].into_iter().for_each(|bit| unsafe { fault_injection::flip::<S>(word.as_ptr(), bit) });
}

under_each_fit!(with_set, a_zeroed_word_of_control_takes_no_fence_down, (heap = 512), {
    let control = fault_injection::control::<Pools>();
    for word in 0..control.len() / 4 {
        // SAFETY: the last round's blocks were leaked.
        unsafe { Pools::reset() };
        let [victim, behind, hole, last] = [60; 4].map(take::<Pools>);
        hole.free::<Pools>();
        kill::<Pools>(beside(victim.start(), -4));
        assert!(Pools::check().is_err());
        // SAFETY: the word is in the control, and no call is running.
        unsafe { control.cast::<u32>().add(word).write(0) };
        // SAFETY: the block is live.
        let _ = unsafe { Pools::free_raw(victim.start()) };
        let _served = take_all::<Pools>(12);
        [behind, last].iter().for_each(Filled::verify);
    }
});

with_set!(a_dead_region_does_not_cost_a_blank_arena, (heap = 512), {
    let region = NonNull::from(memory(4_096));
    // SAFETY: the set gets the only reference to this memory.
    Pools::add_region(unsafe { &mut *region.as_ptr() }).unwrap();
    let _lost = take::<Pools>(1_000);
    // The region's size follows a link and its coded parts.
    kill::<Pools>(beside(region.cast(), size_of::<[usize; 3]>().cast_signed()));
    assert_eq!(heap_of::<Pools>().regions, 1);
    assert_one_hole_a_region::<Pools>();
});

with_set!(two_trims_lose_no_chunk, (a = 64x1, heap = 512, max_chunks = 1, lock = Interruptible), {
    for (first, second) in (1..5).flat_map(|first| (1..5).map(move |second| (first, second))) {
        // SAFETY: the last round's blocks were leaked.
        unsafe { Pools::reset() };
        let [_declared, in_chunk] = [64; 2].map(take::<Pools>);
        in_chunk.free::<Pools>();
        // Another thread uses the chunk, and then is pre-empted in a trim of its own.
        interrupted(first, Pools::trim, move || {
            let block = take::<Pools>(64);
            interrupt_again(1, move || {
                block.free::<Pools>();
                let stop = || std::panic::resume_unwind(Box::new(()));
                panics(|| _ = interrupted::<_, ()>(second, Pools::trim, stop));
            });
        });
        let chunks = Pools::status().classes[0].chunks;
        assert_eq!(heap_of::<Pools>().used_blocks, chunks, "after locks {first} and {second}");
    }
});

#[test]
fn damage_during_a_pools_init_never_shrinks_its_blocks() {
    type Pool = pool_runtime::Pool<pool_runtime::Ecc, Interruptible>;
    for word in 0..size_of::<Pool>() / 4 {
        let pool: &'static Pool = Box::leak(Box::new(Pool::new()));
        let damage = move || {
            // SAFETY: the pool is made of cells, and no call holds its lock.
            unsafe { *NonNull::from(pool).cast::<u32>().add(word).as_ptr() ^= 0x208 };
            pool.block_size()
        };
        let (outcome, seen) = interrupted(1, || pool.init(64, memory(1_024)).is_ok(), damage);
        assert_eq!((outcome, seen, pool.block_size()), (true, Some(0), 64), "word {word}");
    }
}
