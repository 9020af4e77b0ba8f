//! Classes with a heap behind them. No formula gives the best, so this is a local search.
//!
//! It starts from the best classes for all requests up to some size. Then it trims their counts
//! and sizes, and lets the heap take the overflow, while classes still serve their share. At first
//! each request that goes to the heap has a high price, so that the share is spent where it saves
//! the most. An estimate of the heap's peak steers all this, and the real heap judges the finalists.

use std::collections::BTreeMap;

use super::{
    MIN_CLASS_PERCENT,
    arena::HeapLoad,
    optimum::{Effort, Search},
    problem::{Margin, Problem, with_margin},
    replay::replay,
};
use crate::{
    load::{Request, Source},
    runtime::ram_bytes,
    set::{Class, MIN_HEAP_BYTES},
};

/// The shares of the requests, in thousandths, that the starting classes are chosen for.
const START_SHARES: [u64; 6] = [900, 925, 950, 980, 995, 1_000];
/// A request's price in each stage, as a part of the set's RAM for each request that the heap may get.
const PRICES: [f64; 5] = [0.25, 0.06, 0.015, 0.0, 0.0];
/// The steps that all replays may take together, though even a long log gets `MIN_REPLAYS`.
const SEARCH_STEPS: usize = 150_000_000;
const MIN_REPLAYS: usize = 160;
const MAX_REPLAYS: usize = 12_000;
/// Judging a finalist takes about as long as so many replays.
const REPLAYS_FOR_A_FINALIST: usize = 80;
/// A heap needs about this much for each byte that it holds at its peak.
const FRAGMENTATION: f64 = 1.1;

#[derive(Clone)]
struct Trial {
    classes: Vec<Class>,
    estimated_bytes: u64,
    heap_requests: u64,
}

struct Descent<'a> {
    problem: &'a Problem<'a>,
    margin: Margin,
    max_classes: usize,
    /// The block sizes that requests have, and how often.
    sizes: BTreeMap<u32, u64>,
    replays_left: usize,
    /// A count is tuned to within this part of itself.
    precision: u32,
}

impl Descent<'_> {
    /// `None` if these classes will not do.
    fn trial(&mut self, mut classes: Vec<Class>) -> Option<Trial> {
        classes.retain(|class| class.count > 0);
        with_margin(&classes, self.margin)
            .filter(|all| (1..=self.max_classes).contains(&all.len()))?;
        self.replays_left = self.replays_left.checked_sub(1)?;
        let mut set = self.problem.declare(classes, Some(0));
        let outcome = replay(self.problem.load, &set, |_| true);
        // A request that needs a class must not find it full of others. And under `max_chunks` a
        // full class takes a whole chunk, which would cost more than any trimming saves.
        let overflows_badly = set.classes.iter().zip(&outcome.usage).any(|(class, usage)| {
            usage.overflowed
                && !class.is_private()
                && (usage.is_required || set.options.max_chunks > 0)
        });
        let (requests, served) = (self.problem.load.request_count(), outcome.served_by_classes());
        if overflows_badly || outcome.failures > 0 || 100 * served < MIN_CLASS_PERCENT * requests {
            return None;
        }
        let heap_bytes = (outcome.heap_peak_bytes as f64 * FRAGMENTATION) as u64;
        let declarable =
            heap_bytes.clamp(MIN_HEAP_BYTES.into(), set.options.max_heap_bytes().into());
        set.heap_bytes = Some(declarable as u32);
        // Bytes past the heap's limit count double, which leads back inside it.
        let excess = 2 * heap_bytes.saturating_sub(declarable);
        let estimated_bytes = ram_bytes(&set, self.problem.width) + excess;
        Some(Trial { classes: set.classes, estimated_bytes, heap_requests: requests - served })
    }

    fn starts(&mut self) -> Vec<Trial> {
        let (problem, requests) = (self.problem, self.problem.load.request_count());
        let mut limits = Vec::from(START_SHARES.map(|share| {
            let mut sum = 0;
            let mut sizes = self.sizes.iter();
            let enough = sizes.find(|(_, count)| {
                sum += **count;
                1_000 * sum >= share * requests
            });
            enough.map_or(u32::MAX, |(&size, _)| size)
        }));
        limits.dedup();
        let start = |limit| {
            let wanted = |it: &Request| {
                it.source != Source::Anywhere || problem.block_size(it) <= Some(limit)
            };
            let search = Search::new(problem, &wanted, self.margin, Effort::SKETCH);
            let choice = search.best(self.max_classes.checked_sub(problem.kept.len())?)?;
            self.trial(problem.counted(&choice.sizes))
        };
        limits.into_iter().filter_map(start).collect()
    }

    /// Makes a change, if that is better.
    fn improve(
        &mut self,
        best: &mut Trial,
        price: f64,
        change: impl FnOnce(&mut Vec<Class>),
    ) -> bool {
        let score =
            |trial: &Trial| trial.estimated_bytes as f64 + price * trial.heap_requests as f64;
        let mut classes = best.classes.clone();
        change(&mut classes);
        let better = (classes != best.classes).then(|| self.trial(classes)).flatten();
        better.filter(|trial| score(trial) < score(best)).map(|trial| *best = trial).is_some()
    }

    /// Trims every class at once. Their bursts then share the heap, which no one trim shows.
    fn trim_all(&mut self, best: &mut Trial, price: f64) {
        for part in [4, 10, 25] {
            let trim = |classes: &mut Vec<Class>| {
                classes
                    .iter_mut()
                    .filter(|it| is_new(it))
                    .for_each(|it| it.count -= (it.count + part / 2) / part);
            };
            while self.improve(best, price, trim) {}
        }
    }

    /// Tunes each class that is not kept, largest first.
    fn sweep(&mut self, best: &mut Trial, price: f64) {
        for at in (0..best.classes.len()).rev() {
            if !is_new(&best.classes[at]) || self.improve(best, price, |all| all[at].count = 0) {
                continue;
            }
            let floor = at.checked_sub(1).map_or(0, |below| best.classes[below].size);
            while let Some((&size, _)) = self.sizes.range(..best.classes[at].size).next_back()
                && size > floor
                && let smaller = self.problem.new_class(size, best.classes[at].count)
                && self.improve(best, price, |all| all[at] = smaller)
            {}
            let mut step = best.classes[at].count.div_ceil(4);
            while step > best.classes[at].count / self.precision {
                let moved = (step < best.classes[at].count
                    && self.improve(best, price, |all| all[at].count -= step))
                    || self.improve(best, price, |all| all[at].count += step);
                if !moved {
                    step /= 3;
                }
            }
        }
    }

    /// Tries a few random changes together. One alone cannot trade the heap's share between
    /// classes once it is spent. The seed is fixed, so a log always gets the same plan.
    fn shake(&mut self, best: &mut Trial, random: &mut fastrand::Rng, sizes: &[u32]) -> bool {
        let problem = self.problem;
        self.improve(best, 0.0, |all| {
            for _ in 0..random.u8(1..4) {
                let at = random.u32(..all.len() as u32) as usize;
                let Class { size, count, .. } = all[at];
                let (most, kind) = ((count >> random.u8(..7)).max(1), random.u8(..8));
                let step = random.u32(1..=most);
                let near = (sizes.partition_point(|&it| it < size) + random.u8(..7) as usize)
                    .saturating_sub(3);
                let other_size = sizes[near.min(sizes.len() - 1)];
                match kind {
                    _ if !is_new(&all[at]) => {}
                    0..3 => all[at].count = count.saturating_sub(step),
                    3..5 => all[at].count += step,
                    _ if all.iter().any(|class| class.size == other_size) => {}
                    5 | 6 => all[at] = problem.new_class(other_size, count),
                    _ => {
                        all[at].count = count.saturating_sub(step);
                        all.push(problem.new_class(other_size, step));
                    }
                }
            }
            all.sort_by_key(|class| class.size);
        })
    }
}

/// A new class has no name until its plan is final.
fn is_new(class: &Class) -> bool {
    class.name.is_empty()
}

/// Classes and a heap's size that just serve the load. The first takes the least RAM with its margin.
pub(super) fn finalists(
    problem: &Problem,
    margin: Margin,
    max_classes: usize,
) -> Vec<(Vec<Class>, u32)> {
    let load = problem.load;
    let mut sizes = BTreeMap::new();
    for (request, count) in load.requests.iter().zip(&load.request_counts) {
        problem
            .block_size(request)
            .into_iter()
            .for_each(|size| *sizes.entry(size).or_default() += count);
    }
    let replays = (SEARCH_STEPS / load.steps.len()).clamp(MIN_REPLAYS, MAX_REPLAYS);
    let is_long = replays < MAX_REPLAYS / 16;
    let precision = if is_long { 32 } else { 256 };
    let mut descent =
        Descent { problem, margin, max_classes, sizes, replays_left: replays, precision };

    let mut trials = descent.starts();
    trials.sort_by_key(|trial| trial.estimated_bytes);
    let may_go_to_heap = (load.request_count() * (100 - MIN_CLASS_PERCENT)).div_ceil(100);
    for mut best in trials.clone() {
        for price in PRICES.into_iter().step_by(if is_long { 2 } else { 1 }) {
            let price = price * best.estimated_bytes as f64 / may_go_to_heap as f64;
            descent.trim_all(&mut best, price);
            descent.sweep(&mut best, price);
            if trials.iter().all(|trial| trial.classes != best.classes) {
                trials.push(best.clone());
            }
        }
    }

    if let Some(mut best) = trials.iter().min_by_key(|trial| trial.estimated_bytes).cloned() {
        let (mut random, sizes) =
            (fastrand::Rng::with_seed(0), Vec::from_iter(descent.sizes.keys().copied()));
        for _ in 0..descent.replays_left {
            if descent.shake(&mut best, &mut random, &sizes) {
                trials.push(best.clone());
            }
        }
    }

    // A heap that gets no request is no use. It is shown only where there is no other.
    let idle = trials.iter().find(|trial| trial.heap_requests == 0).cloned();
    trials.retain(|trial| trial.heap_requests > 0);
    trials.extend(idle.filter(|_| trials.is_empty()));
    trials.sort_by_key(|trial| trial.estimated_bytes);
    trials.truncate(replays / REPLAYS_FOR_A_FINALIST);
    let judge = |Trial { classes, .. }| {
        let heap_bytes =
            HeapLoad::new(load, &problem.declare(classes.clone(), Some(0))).least_bytes()?;
        Some((classes, heap_bytes))
    };
    let mut finalists: Vec<(Vec<Class>, u32)> = trials.into_iter().filter_map(judge).collect();
    finalists.sort_by_cached_key(|(classes, heap_bytes)| {
        let heap_bytes =
            margin.added_to((*heap_bytes).into()).min(problem.options.max_heap_bytes().into());
        let classes = with_margin(classes, margin).unwrap_or_default();
        ram_bytes(&problem.declare(classes, Some(heap_bytes as u32)), problem.width)
    });
    finalists
}
