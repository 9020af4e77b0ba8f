//! Repairs that meet an interrupt, or earlier damage.

use std::ptr::NonNull;

use pool_runtime::{FreeError, fault_injection};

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
