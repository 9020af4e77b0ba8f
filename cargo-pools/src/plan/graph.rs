//! Every sensible choice of classes, as a path from no key covered to all of them.
//!
//! Classes are added smallest first. Each takes the keys that it fits and no smaller class did, as
//! in the runtime. With one alignment those are a range of sizes. With several, a class of 24 B
//! passes over a request of 16 B that must be aligned to 16, so a node counts each level apart.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::{
    keys::{Covered, Keys, LEVELS, level_of},
    problem::{Margin, Price, Problem},
};
use crate::set::{self, MAX_CLASS_BYTES, MAX_NATURAL_ALIGN};

/// The last class so far, and what is covered with it.
#[derive(Clone, Copy)]
pub(super) struct Node {
    pub(super) covered: Covered,
    pub(super) size: u32,
    price: Price,
    /// The reserve of the kept class that this is. Such a class is counted and paid for already.
    pub(super) kept_reserve: Option<u32>,
}

/// A class, between the one before it and itself.
#[derive(Clone, Copy)]
pub(super) struct Edge {
    pub(super) from: u32,
    pub(super) to: u32,
    /// At least so many of its blocks were live at once.
    pub(super) peak: u32,
    /// How many classes that takes, and how many bytes.
    pub(super) classes: u32,
    pub(super) bytes: u64,
}

impl Edge {
    pub(super) fn set_peak(&mut self, peak: u32, to: &Node, margin: Margin) {
        // A kept class has its reserve and one block more, even if nothing comes to it.
        let needed = to.kept_reserve.map_or(peak, |reserve| peak.max(1) + reserve);
        let count = margin.added_to(needed.into());
        let classes = count.div_ceil(set::max_count(to.size).max(1).into());
        let classes = classes.saturating_sub(to.kept_reserve.is_some().into());
        (self.peak, self.classes) = (peak, classes.min(u8::MAX.into()) as u32);
        self.bytes = count * to.price.per_block + classes * to.price.per_class;
    }
}

pub(super) struct Graph {
    /// Node 0 is the start.
    pub(super) nodes: Vec<Node>,
    /// Those into a node come before those out of it.
    pub(super) edges: Vec<Edge>,
    pub(super) ends: Vec<u32>,
}

/// A size that a class could have, and how many keys it fits of each level that it is aligned for.
struct Candidate {
    size: u32,
    reach: Covered,
    is_kept: bool,
}

/// The keys' own sizes, and the next ones that are aligned differently.
fn candidates(problem: &Problem, keys: &Keys) -> Vec<Candidate> {
    let step = problem.options.size_step() as usize;
    let nearby = |&size: &u32| (size..size + MAX_NATURAL_ALIGN).step_by(step);
    let sizes =
        keys.sizes.iter().flatten().flat_map(nearby).filter(|&size| size <= MAX_CLASS_BYTES);
    let sizes: BTreeSet<u32> = sizes.chain(problem.kept.iter().map(|class| class.size)).collect();
    let mut seen = BTreeSet::from([[0; LEVELS]]);
    let candidate = |size| {
        let level = level_of(problem.options.block_align(size), problem);
        let fitted = |of: usize| keys.sizes[of].partition_point(|&key| key <= size) as u16;
        let reach = std::array::from_fn(|of| if of <= level { fitted(of) } else { 0 });
        let is_kept = problem.kept.iter().any(|class| class.size == size);
        // Of two sizes that fit the same keys, the larger is never better.
        (seen.insert(reach) || is_kept).then_some(Candidate { size, reach, is_kept })
    };
    sizes.into_iter().filter_map(candidate).collect()
}

impl Graph {
    /// `None` if it would have more than `max_edges`.
    pub(super) fn new(
        problem: &Problem,
        keys: &Keys,
        margin: Margin,
        max_edges: usize,
    ) -> Option<Self> {
        let free = Price { per_class: 0, per_block: 0 };
        let mut nodes =
            vec![Node { covered: [0; LEVELS], size: 0, price: free, kept_reserve: None }];
        let mut edges = Vec::new();
        // No path may pass a kept class by, so the nodes before one are closed.
        let mut first_open = 0;
        for Candidate { size, reach, is_kept } in candidates(problem, keys) {
            let price = problem.price(size);
            let kept_reserve = problem.shared_class(size).map(|at| problem.kept[at].reserve);
            let (first_new, mut new_nodes) = (nodes.len(), HashMap::default());
            for from in first_open..first_new {
                let before = nodes[from].covered;
                let covered: Covered = std::array::from_fn(|level| before[level].max(reach[level]));
                if covered == before && !is_kept {
                    continue;
                }
                let to = *new_nodes.entry(covered).or_insert_with(|| {
                    nodes.push(Node { covered, size, price, kept_reserve });
                    nodes.len() - 1
                });
                let mut edge =
                    Edge { from: from as u32, to: to as u32, peak: 0, classes: 0, bytes: 0 };
                edge.set_peak((covered != before).into(), &nodes[to], margin);
                edges.push(edge);
            }
            if edges.len() > max_edges {
                return None;
            } else if is_kept {
                first_open = first_new;
            }
        }
        let ends = (first_open..nodes.len()).filter(|&at| nodes[at].covered == keys.all());
        let ends = ends.map(|at| at as u32).collect();
        Some(Self { nodes, edges, ends })
    }
}
