//! Restarting peaks for a new phase.

use pool_runtime::{Ecc, Heap, NoEcc, Pool, Protection, Tlsf};

use crate::support::*;

on_every_heap!(the_heaps_peak_restarts, (heap = 8KiB), {
    take::<Pools>(6_000).free::<Pools>();
    let kept = take::<Pools>(100);
    Pools::restart_peaks();
    assert_eq!(heap_of::<Pools>().peak, heap_of::<Pools>().used);
    take::<Pools>(600).free::<Pools>();
    assert!((700..760).contains(&heap_of::<Pools>().peak));
    kept.free::<Pools>();
});

with_and_without_ecc!(
    an_idle_classs_peak_restarts,
    (idle = 8x4, busy = 64x4, heap = 1KiB, max_chunks = 1),
    {
        let peaks = || Pools::status().classes.map(|class| class.peak);
        free_all::<Pools>([8; 6].map(take::<Pools>));
        let [kept, others @ ..] = [64; 3].map(take::<Pools>);
        free_all::<Pools>(others);
        assert_eq!(peaks(), [6, 3]);
        Pools::restart_peaks();
        assert_eq!(peaks(), [0, 3]);
        free_all::<Pools>([8; 2].map(take::<Pools>));
        assert_eq!(peaks(), [2, 3]);
        free_all::<Pools>([8; 8].map(take::<Pools>).into_iter().chain([kept]));
        assert_eq!((peaks(), Pools::status().corrected, Pools::check()), ([8, 3], 0, Ok(())));
    }
);

with_set!(a_class_that_held_sealed_values_starts_clean, (a = 256x3), {
    drop([[1u8; 256]; 3].map(|value| EccBox::new(value).unwrap()));
    Pools::restart_peaks();
    let blocks = take_all::<Pools>(256);
    let report = Pools::scrub(usize::MAX);
    assert_eq!((blocks.len(), report.corrected, report.uncorrectable), (3, 0, 0));
    free_all::<Pools>(blocks);
});

fn standalone_peaks_restart<P: Protection>() {
    let (heap, pool) = (Heap::<Tlsf, P>::new("phases"), Pool::<P>::new());
    heap.add_region(memory(8 << 10)).unwrap();
    pool.init(16, memory(256)).unwrap();
    let phase = |size, blocks| {
        let blocks: Vec<_> = (0..blocks).map(|_| pool.alloc_raw().unwrap()).collect();
        // SAFETY: each block is freed once, and never used.
        unsafe {
            heap.free_raw(heap.alloc_raw(layout(size, 4)).unwrap()).unwrap();
            blocks.into_iter().for_each(|block| pool.free_raw(block).unwrap());
        }
        (heap.status().usage.peak / 100 * 100, pool.status().usage.peak)
    };
    assert_eq!([phase(6_000, 9), phase(600, 2)], [(6_000, 9); 2]);
    heap.restart_peak();
    pool.restart_peak();
    assert_eq!(phase(600, 2), (600, 2));
    assert_eq!((heap.check(), pool.check()), (Ok(()), Ok(())));
}

#[test]
fn a_pools_and_a_heaps_peak_restart() {
    standalone_peaks_restart::<Ecc>();
    standalone_peaks_restart::<NoEcc>();
}
