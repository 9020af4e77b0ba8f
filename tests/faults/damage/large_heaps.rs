//! Damage to large heaps, and to the records of added regions.

use std::ptr::NonNull;

use pool_runtime::{PoolSet, RegionErrorKind, Set, fault_injection};
use pool_test_support::Declaration;

use crate::{damage::*, support::*};

/// Adds a region, and returns its first byte.
fn add<D: Declaration>(bytes: usize) -> *mut u8 {
    let region = NonNull::from(memory(bytes));
    // SAFETY: the set gets the only reference to this memory.
    Set::<D>::add_region(unsafe { &mut *region.as_ptr() }).unwrap();
    region.as_ptr().cast()
}

/// In a heap that is full of the smallest blocks, a header that is wrongly corrected leads to
/// another, so that only the blocks in between can give it away.
fn no_overrun_hands_out_live_memory<S: PoolSet>() {
    let blocks = Vec::from_iter(std::iter::from_fn(|| S::alloc_raw(layout(12, 4)).ok()));
    let mut freed = 0;
    for (round, block) in blocks.iter().skip(1).step_by(blocks.len() / 3).enumerate() {
        let header = block.as_ptr().wrapping_sub(4).cast::<u32>();
        // SAFETY: a block that is freed is taken again, and its header is then made whole.
        unsafe {
            let whole = header.read();
            let overruns = (0..=0xFF).map(|byte| whole & !0xFF | byte);
            for damaged in overruns.chain(smears_and_bursts(whole).skip(round).step_by(3)) {
                header.write(damaged);
                if S::free_raw(*block).is_ok() {
                    assert_eq!(heap_of::<S>().free, 16, "{whole:#x} became {damaged:#x}");
                    assert_eq!(S::alloc_raw(layout(12, 4)), Ok(*block));
                    freed += 1;
                }
                header.write(whole);
            }
        }
    }
    assert!(freed >= 3 * 9 && S::status().bad_frees > 3_000);
}

under_each_fit!(with_set, an_overrun_in_4_mib, (heap = 4MiB), {
    no_overrun_hands_out_live_memory::<Pools>();
});

under_each_fit!(with_set, an_overrun_in_24_mib, (heap = 24MiB), {
    no_overrun_hands_out_live_memory::<Pools>();
});

under_each_fit!(with_set, a_region_may_have_64_mib, (heap = 0), {
    let too_large = Pools::add_region(memory((64 << 20) + 16)).unwrap_err();
    assert_eq!(too_large.kind(), RegionErrorKind::TooLarge);
    add::<__Declared>(64 << 20);
    let large = Pools::alloc_raw(layout(63 << 20, 4)).unwrap();
    let [hole, behind, last] = [100, 200, 300].map(take::<Pools>);
    hole.free::<Pools>();
    for bit in 0..32 {
        flip::<Pools>(behind.start().as_ptr().wrapping_sub(4), &[bit]);
        assert_eq!((Pools::check(), Pools::status().corrected), (Ok(()), bit + 1));
    }
    flip::<Pools>(large.as_ptr().wrapping_sub(4), &[30]);
    // SAFETY: the block is live.
    assert_eq!(unsafe { Pools::free_raw(large) }, Ok(()));
    free_all::<Pools>([behind, last]);
    assert_one_hole_a_region::<Pools>();
    assert_eq!((Pools::status().corrected, Pools::status().uncorrectable), (33, 0));
});

/// A region's descriptor: a link with its coded copy, and two words of size.
const LINK_BYTES: usize = size_of::<[usize; 3]>();
const DESCRIPTOR_BYTES: usize = LINK_BYTES + 8;

/// Runs `trial` after each of `damage` to the first of two regions, from the same state.
fn with_two_regions<D: Declaration>(
    damage: impl Iterator<Item = Vec<usize>>,
    mut trial: impl FnMut(&[usize], [usize; 2]),
) {
    let (first, second) = (add::<D>(2_048), add::<D>(4_096));
    let control = fault_injection::control::<Set<D>>();
    let total = heap_of::<Set<D>>().total;
    let ram = [(control.cast().as_ptr(), control.len()), (first, 2_048), (second, 4_096)];
    // SAFETY: no call on the set is running, here or when it is restored.
    let saved = ram.map(|(start, len)| unsafe { std::slice::from_raw_parts(start, len) }.to_vec());
    for bits in damage {
        flip::<Set<D>>(first, &bits);
        trial(&bits, [total, heap_of::<Set<D>>().total]);
        for ((start, len), bytes) in ram.iter().zip(&saved) {
            // SAFETY: as above.
            unsafe { start.copy_from(bytes.as_ptr(), *len) };
        }
    }
}

under_each_fit!(with_set, a_smeared_record_is_repaired_truly_or_reported, (heap = 0), {
    let damage = bursts(8 * DESCRIPTOR_BYTES).map(bits_of);
    with_two_regions::<__Declared>(damage, |bits, [total, now]| {
        let status = Pools::status();
        let is_repaired = now == total && status.corrected > 0;
        assert!(is_repaired || (now < total && status.uncorrectable > 0), "{bits:?}");
    });
});

under_each_fit!(with_set, a_flip_in_each_of_two_words_of_a_link_is_repaired, (heap = 0), {
    let pairs =
        (0..8 * LINK_BYTES).flat_map(|high| (0..high / 32 * 32).map(move |low| vec![low, high]));
    with_two_regions::<__Declared>(pairs, |bits, [total, now]| {
        assert_eq!((now, Pools::status().uncorrectable), (total, 0), "{bits:?}");
    });
});

with_set!(a_flip_in_the_totals_of_more_than_64_mib_is_repaired, (heap = 0), {
    (0..2).for_each(|_| _ = add::<__Declared>(64 << 20));
    let blocks = [0; 2].map(|_| Pools::alloc_raw(layout(60 << 20, 4)).unwrap());
    // SAFETY: the block is live.
    unsafe { Pools::free_raw(blocks[0]) }.unwrap();
    let (control, before) = (fault_injection::control::<Pools>(), heap_of::<Pools>());
    for bit in 0..8 * control.len() {
        flip::<Pools>(control.as_ptr(), &[bit]);
        take::<Pools>(100).free::<Pools>();
        Pools::scrub(usize::MAX);
        assert_eq!((heap_of::<Pools>(), Pools::status().uncorrectable), (before, 0), "bit {bit}");
    }
});
