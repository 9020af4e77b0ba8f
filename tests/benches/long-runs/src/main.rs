//! The smallest arena over the peak of live bytes, printed as `key<TAB>value`.

mod arena;
mod heaps;

use pool_test_support::{
    mixes::MIXES,
    trace::{Call, TRACES},
};

use crate::heaps::{Contender, Ours, Rlsf, Talc};

const CALLS: usize = 1_000_000;
/// One unlucky moment decides a run's arena, so each mix has several runs.
const SEEDS: [u64; 3] = [1, 2, 3];

fn print_mean<H: Contender>(group: &str, load: &str, runs: &[Vec<Call>]) {
    let sum: f64 = runs.iter().map(|calls| arena::smallest_over_peak::<H>(calls)).sum();
    println!("{group}/{load}/{}\t{:.4}", H::NAME, sum / runs.len() as f64);
}

fn print_each_heap(group: &str, load: &str, runs: &[Vec<Call>]) {
    print_mean::<Ours>(group, load, runs);
    print_mean::<Rlsf>(group, load, runs);
    print_mean::<Talc>(group, load, runs);
}

fn main() {
    // A board runs these too, which shows whether the heaps here stand for those there.
    for trace in TRACES {
        print_each_heap("arena", trace.name, &[trace.calls().collect()]);
    }
    for mix in MIXES {
        print_each_heap(
            "long run",
            mix.name,
            &SEEDS.map(|seed| mix.calls(seed).take(CALLS).collect()),
        );
    }
}
