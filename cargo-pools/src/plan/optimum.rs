//! The classes that take the least RAM: the shortest path through the [`Graph`].
//!
//! A class needs as many blocks as its keys ever had live at once. To measure that for every edge
//! would take too long, so each edge has a lower bound instead. Each round finds the shortest path
//! under the bounds, measures its classes, and raises all the bounds by what was live at those
//! peaks. A path that measures what its bounds said is the optimum.

use super::{
    graph::{Edge, Graph},
    keys::{Covered, History, Keys},
    problem::{Margin, Problem},
};
use crate::load::Request;

/// How hard to search.
#[derive(Clone, Copy)]
pub(super) struct Effort {
    max_edges: usize,
    max_rounds: usize,
    /// Summed over the rounds.
    max_edge_visits: usize,
}

impl Effort {
    pub(super) const FULL: Self =
        Self { max_edges: 1_200_000, max_rounds: 600, max_edge_visits: 60_000_000 };
    pub(super) const CHART: Self =
        Self { max_edges: 200_000, max_rounds: 60, max_edge_visits: 4_000_000 };
    pub(super) const SKETCH: Self =
        Self { max_edges: 20_000, max_rounds: 16, max_edge_visits: usize::MAX };
}

/// The sizes of the new classes.
pub(super) struct Choice {
    pub(super) sizes: Vec<u32>,
    /// The most that the optimum could be smaller by, as a share. 0 proves this is the optimum.
    pub(super) gap: f64,
    /// What the search expects the classes to cost.
    pub(super) bytes: u64,
}

pub(super) struct Search {
    graph: Graph,
    history: History,
    margin: Margin,
    effort: Effort,
    /// The share that rounding the sizes up, to keep the graph small, can have cost.
    rounding: f64,
}

const UNREACHED: u64 = u64::MAX / 4;

/// For each node and each count of classes up to a limit, the fewest bytes between it and a side.
struct Distances {
    bytes: Vec<u64>,
    columns: usize,
}

impl Distances {
    /// `steps` gives each edge with its near node and its far one, nearest first.
    fn new<'a>(
        nodes: usize,
        max_classes: usize,
        side: &[u32],
        steps: impl Iterator<Item = (&'a Edge, u32, u32)>,
    ) -> Self {
        let columns = max_classes + 1;
        let mut bytes = vec![UNREACHED; nodes * columns];
        side.iter().for_each(|&node| bytes[node as usize * columns..][..columns].fill(0));
        for (edge, near, far) in steps.filter(|(edge, ..)| (edge.classes as usize) < columns) {
            let (near, far) = (near as usize * columns, far as usize * columns);
            let used = edge.classes as usize;
            let rows = [near..near + columns - used, far + used..far + columns];
            let [near, far] = bytes.get_disjoint_mut(rows).expect("an edge joins two nodes");
            far.iter_mut().zip(near).for_each(|(far, near)| *far = (*near + edge.bytes).min(*far));
        }
        Self { bytes, columns }
    }

    fn of(&self, node: u32) -> &[u64] {
        &self.bytes[node as usize * self.columns..][..self.columns]
    }
}

impl Search {
    /// For classes that serve the requests that pass `wanted`.
    pub(super) fn new(
        problem: &Problem,
        wanted: &dyn Fn(&Request) -> bool,
        margin: Margin,
        effort: Effort,
    ) -> Self {
        let attempt = |bits| {
            let keys = Keys::new(problem, wanted, bits)?;
            let max_edges = if bits > 1 { effort.max_edges } else { usize::MAX };
            let graph = Graph::new(problem, &keys, margin, max_edges)?;
            let rounding = if bits == u32::BITS { 0.0 } else { 0.5f64.powi(bits as i32 - 1) };
            Some(Self { graph, history: History::new(problem, &keys), margin, effort, rounding })
        };
        [u32::BITS]
            .into_iter()
            .chain((1..=10).rev())
            .find_map(attempt)
            .expect("powers of two are few")
    }

    /// The best choice of up to `max_classes` besides the kept ones, if so few can serve.
    pub(super) fn best(&self, max_classes: usize) -> Option<Choice> {
        let (nodes, mut edges) = (&self.graph.nodes, self.graph.edges.clone());
        let mut best: Option<(u64, Vec<u32>)> = None;
        let (mut least_possible, mut edge_visits) = (0, 0);
        for round in 0..Effort::FULL.max_rounds {
            let forward = edges.iter().map(|edge| (edge, edge.from, edge.to));
            let from_start = Distances::new(nodes.len(), max_classes, &[0], forward);
            let best_bytes = best.as_ref().map_or(UNREACHED, |best| best.0);
            let ends = self.graph.ends.iter().map(|&end| (from_start.of(end)[max_classes], end));
            let (bound, end) = ends.min()?;
            least_possible = bound.min(best_bytes);
            edge_visits += edges.len() * max_classes.max(8) / 8;
            let is_spent =
                round >= self.effort.max_rounds || edge_visits > self.effort.max_edge_visits;
            if bound >= best_bytes || (is_spent && best.is_some()) {
                break;
            }
            let mut path = shortest_path(&edges, &from_start, end);
            self.measure(&mut path, &mut edges);
            let bytes = path.iter().map(|edge| edge.bytes).sum();
            let classes: u32 = path.iter().map(|edge| edge.classes).sum();
            if bytes < best_bytes && classes as usize <= max_classes {
                let new =
                    path.iter().filter(|edge| edge.peak > 0).map(|edge| nodes[edge.to as usize]);
                let sizes = new.filter(|node| node.kept_reserve.is_none()).map(|node| node.size);
                best = Some((bytes, sizes.collect()));
            }
            if round % 4 == 3 {
                self.drop_hopeless(&mut edges, &from_start, best_bytes);
            }
        }
        let (bytes, sizes) = best?;
        let unproved = (bytes - least_possible) as f64 / bytes.max(1) as f64;
        Some(Choice { sizes, gap: unproved + self.rounding, bytes })
    }

    /// Gives the path's edges their true peaks, and raises the others' bounds.
    fn measure(&self, path: &mut [Edge], edges: &mut [Edge]) {
        let nodes = &self.graph.nodes;
        let classes: Vec<Covered> =
            path.iter().map(|edge| nodes[edge.to as usize].covered).collect();
        let moments = self.history.peak_moments(&classes);
        let live: Vec<u32> = nodes
            .iter()
            .flat_map(|node| moments.iter().map(|it| it.live_in(node.covered)))
            .collect();
        let live_at = |node: u32| &live[node as usize * moments.len()..][..moments.len()];
        for edge in edges.iter_mut().chain(path) {
            let both = live_at(edge.to).iter().zip(live_at(edge.from));
            let peak = both.fold(0, |peak, (to, from)| to.wrapping_sub(*from).max(peak));
            if peak > edge.peak {
                edge.set_peak(peak, &nodes[edge.to as usize], self.margin);
            }
        }
    }

    /// Drops each edge that is on no path of less than `best_bytes`.
    fn drop_hopeless(&self, edges: &mut Vec<Edge>, from_start: &Distances, best_bytes: u64) {
        let backward = edges.iter().rev().map(|edge| (edge, edge.to, edge.from));
        let to_end = Distances::new(
            self.graph.nodes.len(),
            from_start.columns - 1,
            &self.graph.ends,
            backward,
        );
        edges.retain(|edge| {
            let after = to_end.of(edge.to).iter().rev().skip(edge.classes as usize);
            let mut both = from_start.of(edge.from).iter().zip(after);
            both.any(|(before, after)| before + edge.bytes + after < best_bytes)
        });
    }
}

fn shortest_path(edges: &[Edge], from_start: &Distances, end: u32) -> Vec<Edge> {
    let (mut path, mut node, mut classes) = (Vec::new(), end, from_start.columns - 1);
    for edge in edges.iter().rev() {
        if edge.to == node
            && let Some(before) = classes.checked_sub(edge.classes as usize)
            && from_start.of(edge.from)[before] + edge.bytes == from_start.of(node)[classes]
        {
            path.push(*edge);
            (node, classes) = (edge.from, before);
        }
    }
    path.reverse();
    path
}
