//! The load as the search for classes sees it. A *key* stands for all the requests that no class
//! can tell apart: those with one smallest block size, and one alignment.

use std::collections::BTreeSet;

use super::problem::Problem;
use crate::{
    load::{Request, Source, Step},
    set::{MAX_CLASS_BYTES, MAX_NATURAL_ALIGN},
};

/// Blocks are aligned to 4, 8 or 16, or all alike under `align`.
pub(super) const LEVELS: usize = 3;
/// The live counts are saved every so many changes, so that any moment's are quick to get.
const CHECKPOINT_CHANGES: usize = 1 << 14;

/// For each level of alignment, how many of its keys, from the smallest, have a class.
pub(super) type Covered = [u16; LEVELS];

pub(super) struct Keys {
    /// The block sizes of each level, ascending. Keys are numbered from 1 in this order.
    pub(super) sizes: [Vec<u32>; LEVELS],
    of_request: Vec<u16>,
}

pub(super) fn level_of(align: u32, problem: &Problem) -> usize {
    (align / problem.options.size_step()).max(1).ilog2() as usize
}

impl Keys {
    /// The keys of the requests that pass `wanted`. Sizes are rounded up to so many leading bits.
    pub(super) fn new(
        problem: &Problem,
        wanted: &dyn Fn(&Request) -> bool,
        bits: u32,
    ) -> Option<Self> {
        const MAX_KEYS: usize = 4_096;
        let key = |request: &Request| {
            if let Source::Named(kept) = request.source {
                let class = &problem.kept[usize::from(kept)];
                let is_shared = problem.shared_class(class.size) == Some(kept.into());
                return is_shared.then(|| (level_of(class.align, problem), class.size));
            }
            let size = problem.block_size(request).filter(|_| wanted(request))?;
            let grid = 1 << (size.ilog2() + 1).saturating_sub(bits);
            let align = request.align.max(grid.min(MAX_NATURAL_ALIGN));
            Some((level_of(align, problem), size.next_multiple_of(grid).min(MAX_CLASS_BYTES)))
        };
        let mut all = BTreeSet::new();
        for key in problem.load.requests.iter().filter_map(key) {
            if all.insert(key) && all.len() > MAX_KEYS {
                return None;
            }
        }
        let all = Vec::from_iter(all);
        let number = |key| all.partition_point(|other| *other <= key) as u16;
        Some(Self {
            sizes: std::array::from_fn(|level| {
                all.iter().filter(|it| it.0 == level).map(|it| it.1).collect()
            }),
            of_request: problem.load.requests.iter().map(|it| key(it).map_or(0, number)).collect(),
        })
    }

    pub(super) fn all(&self) -> Covered {
        self.sizes.each_ref().map(|sizes| sizes.len() as u16)
    }

    /// The number of the key before each level's first.
    fn bases(&self) -> [usize; LEVELS] {
        let [first, second, _] = self.all().map(usize::from);
        [0, first, first + second]
    }
}

/// How the keys' live counts change. Key 0 takes what has no key, and is never read.
pub(super) struct History {
    /// The key that loses a block, and the one that gains it.
    changes: Vec<[u16; 2]>,
    checkpoints: Vec<Vec<u32>>,
    bases: [usize; LEVELS],
    keys: usize,
}

fn apply(changes: &[[u16; 2]], live: &mut [u32]) {
    for &[loses, gains] in changes {
        live[usize::from(loses)] = live[usize::from(loses)].wrapping_sub(1);
        live[usize::from(gains)] = live[usize::from(gains)].wrapping_add(1);
    }
}

impl History {
    pub(super) fn new(problem: &Problem, keys: &Keys) -> Self {
        let mut in_slot = vec![0; problem.load.slots];
        let change = |step: &Step| {
            let (slot, gains) = match *step {
                Step::Alloc { slot, request } | Step::Resize { slot, request } => {
                    (slot, keys.of_request[request as usize])
                }
                Step::Free { slot } => (slot, 0),
                Step::Reset | Step::Region { .. } => return None,
            };
            let loses = std::mem::replace(&mut in_slot[slot as usize], gains);
            (loses != gains).then_some([loses, gains])
        };
        let changes: Vec<[u16; 2]> = problem.load.steps.iter().filter_map(change).collect();
        let key_count = 1 + keys.sizes.iter().map(Vec::len).sum::<usize>();
        let mut checkpoints = vec![vec![0; key_count]];
        for chunk in changes.chunks(CHECKPOINT_CHANGES) {
            let mut live = checkpoints[checkpoints.len() - 1].clone();
            apply(chunk, &mut live);
            checkpoints.push(live);
        }
        Self { changes, checkpoints, bases: keys.bases(), keys: key_count }
    }

    /// For each class in turn, given by what is covered once it is added: a moment at which it has
    /// the most blocks live. A resize within a class needs no second block, and one between two
    /// classes takes from a class that it gives nothing to, so a change counts as one step.
    pub(super) fn peak_moments(&self, classes: &[Covered]) -> Vec<Moment> {
        let mut class_of = vec![u8::MAX; self.keys];
        for (class, covered) in classes.iter().enumerate().rev() {
            for (base, &count) in self.bases.iter().zip(covered) {
                class_of[base + 1..][..count.into()].fill(class as u8);
            }
        }
        let (mut live, mut peaks) = ([0i32; 256], [(0, 0); 256]);
        // What has no key is lost and gained alike, but must set no peak: that would be slow.
        peaks[usize::from(u8::MAX)].0 = i32::MAX;
        for (at, change) in self.changes.iter().enumerate() {
            let [loses, gains] = change.map(|key| usize::from(class_of[usize::from(key)]));
            live[loses] -= 1;
            live[gains] += 1;
            if live[gains] > peaks[gains].0 {
                peaks[gains] = (live[gains], at + 1);
            }
        }
        peaks[..classes.len()].iter().map(|&(_, after)| self.moment(after)).collect()
    }

    fn moment(&self, after_changes: usize) -> Moment {
        let checkpoint = after_changes / CHECKPOINT_CHANGES;
        let mut live = self.checkpoints[checkpoint].clone();
        apply(&self.changes[checkpoint * CHECKPOINT_CHANGES..after_changes], &mut live);
        live[0] = 0;
        for key in 1..live.len() {
            live[key] += live[key - 1];
        }
        Moment { live_up_to: live, bases: self.bases }
    }
}

/// The live blocks at one time.
pub(super) struct Moment {
    live_up_to: Vec<u32>,
    bases: [usize; LEVELS],
}

impl Moment {
    pub(super) fn live_in(&self, covered: Covered) -> u32 {
        let of_level = |(&base, count): (&usize, u16)| {
            self.live_up_to[base + usize::from(count)] - self.live_up_to[base]
        };
        self.bases.iter().zip(covered).map(of_level).sum()
    }
}
