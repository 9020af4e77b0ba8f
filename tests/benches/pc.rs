//! Timings on a PC, printed as `key<TAB>value`. Each is the best of five runs.

use std::{hint::black_box, mem::MaybeUninit, thread, time::Instant};

use heapless::pool::boxed::BoxBlock;
use pool_runtime::memory_pools;

type Block = MaybeUninit<[u8; 64]>;

const PAIRS: u32 = 2_000_000;
const VALUE_BYTES: usize = 64 << 10;

#[memory_pools(blocks = 64x80, ecc = false)]
mod plain {}

#[memory_pools(blocks = 64x80, table = 64KiBx1)]
mod coded {}

fn best_seconds(mut work: impl FnMut()) -> f64 {
    let seconds = (0..5).map(|_| {
        let start = Instant::now();
        work();
        start.elapsed().as_secs_f64()
    });
    seconds.fold(f64::MAX, f64::min)
}

/// Each thread replaces one of its 32 boxes at random, `PAIRS` times.
fn churn<B>(name: &str, new: fn() -> B) {
    let work = || {
        let (mut random, mut live) = (fastrand::Rng::with_seed(1), [(); 32].map(|()| new()));
        (0..PAIRS).for_each(|_| live[random.usize(..32)] = black_box(new()));
    };
    for threads in [1, 2] {
        let seconds = best_seconds(|| {
            thread::scope(|scope| (0..threads).for_each(|_| _ = scope.spawn(work)))
        });
        println!("threads/{name}/{threads}\t{}", seconds * 1e9 / f64::from(PAIRS));
    }
}

fn throughput(name: &str, mut work: impl FnMut()) {
    let seconds = best_seconds(|| (0..1_000).for_each(|_| work())) / 1_000.0;
    println!("throughput/{name}\t{}", VALUE_BYTES as f64 / seconds / 1e9);
}

fn main() {
    heapless::box_pool!(Heapless: Block);
    (0..80).for_each(|_| Heapless.manage(Box::leak(Box::new(BoxBlock::new()))));

    churn("PoolBox, no ECC", || plain::PoolBox::new(Block::uninit()).unwrap());
    churn("PoolBox, ECC", || coded::PoolBox::new(Block::uninit()).unwrap());
    churn("heapless", || Heapless.alloc(Block::uninit()).unwrap());
    churn("the system's allocator", || Box::new(Block::uninit()));

    let value = [0x5A5A_5A5A_u32; VALUE_BYTES / 4];
    let mut table = coded::EccBox::new(value).unwrap();
    throughput("`read`", || assert!(black_box(&table.read()).is_ok()));
    throughput("`write`", || table.write(*black_box(&value)));
    throughput("`scrub`", || assert!(coded::Pools::scrub(usize::MAX).pass_complete));
}
