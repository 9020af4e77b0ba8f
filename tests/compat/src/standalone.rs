//! What a `Heap` or `Pool` makes of memory of many sizes.

use pool_runtime::{BestFit, Ecc, FirstFit, Fit, Heap, HeapStatus, NoEcc, Pool, Protection, Tlsf};

use crate::{at_least, memory, offers};

fn region<F: Fit, P: Protection>(offset: usize, bytes: usize) -> Option<HeapStatus> {
    let heap = Heap::<F, P>::new("");
    // SAFETY: the heap ends with this function.
    heap.add_region(unsafe { memory::borrow(offset, bytes) }).ok()?;
    Some(heap.status().usage)
}

fn blocks<P: Protection>(block_size: usize, bytes: usize) -> usize {
    let pool = Pool::<P>::new();
    // SAFETY: the pool ends with this function.
    let memory = unsafe { memory::borrow(0, bytes) };
    pool.init(block_size, memory).map_or(0, |_| pool.block_count())
}

pub(crate) fn print() {
    let kinds = [
        region::<Tlsf, Ecc>,
        region::<BestFit, Ecc>,
        region::<FirstFit, Ecc>,
        region::<Tlsf, NoEcc>,
        region::<BestFit, NoEcc>,
        region::<FirstFit, NoEcc>,
    ];
    let small = (32..512).step_by(8);
    let large = (9..24).flat_map(|log| {
        let power = 1 << log;
        [power, power + 40, power + 296, power + 1000, power / 2 * 3 + 1, 2 * power - 9]
    });
    let aligned = small.chain(large).chain([16 << 20]).map(|bytes| (0, bytes));
    let askew = [1, 4, 8, 12].into_iter().flat_map(|offset| {
        [64, 100, 160, 256, 1000, 4096, 65_536, 1 << 20].map(|bytes| (offset, bytes))
    });
    for (offset, bytes) in aligned.chain(askew) {
        let heaps = kinds.map(|region| region(offset, bytes));
        offers(format_args!("region of {bytes} at +{offset}"), heaps);
    }

    for block_size in [1, 8, 12, 46, 128, 1000] {
        for bytes in [16, 100, 1024, 5000, 65_536] {
            let counts = [blocks::<Ecc>(block_size, bytes), blocks::<NoEcc>(block_size, bytes)];
            at_least(format_args!("Pool of {bytes} in blocks of {block_size}: count"), &counts);
        }
    }
}
