//! The load boiled down to what a chart can show, however long the log is.

use std::collections::BTreeMap;

use crate::load::{Load, Step};

const MAX_POINTS: u64 = 600;

/// Live bytes against requests made. Records have no clock.
pub(super) struct Timeline {
    /// The most that was live in each stretch, and when.
    pub(super) points: Vec<(u64, u64)>,
    pub(super) peak: (u64, u64),
    pub(super) requests: u64,
}

impl Timeline {
    pub(super) fn of(load: &Load) -> Self {
        let requests = load.request_count();
        let stretch = requests.div_ceil(MAX_POINTS);
        let (mut sizes, mut points) = (vec![0; load.slots], vec![(0, 0)]);
        let (mut made, mut live) = (0, 0);
        for &step in &load.steps {
            match step {
                Step::Alloc { slot, request } | Step::Resize { slot, request } => {
                    let size = u64::from(load.requests[request as usize].size);
                    live = live + size - std::mem::replace(&mut sizes[slot as usize], size);
                    match points.last_mut().filter(|_| made % stretch != 0) {
                        Some(point) if live > point.1 => *point = (made + 1, live),
                        Some(_) => {}
                        None => points.push((made + 1, live)),
                    }
                    made += 1;
                }
                Step::Free { slot } => live -= std::mem::take(&mut sizes[slot as usize]),
                Step::Reset | Step::Region { .. } => {}
            }
        }
        let peak =
            points.iter().copied().find(|point| point.1 == load.peak_bytes).unwrap_or_default();
        Self { points, peak, requests }
    }
}

/// How many requests there were for each size.
pub(super) fn requests_by_size(load: &Load) -> BTreeMap<u32, u64> {
    let mut counts = BTreeMap::new();
    for (request, count) in load.requests.iter().zip(&load.request_counts) {
        *counts.entry(request.size).or_default() += count;
    }
    counts
}

/// The same by the exponent of the power of two that a size rounds up to.
pub(super) fn requests_by_power(by_size: &BTreeMap<u32, u64>) -> BTreeMap<u32, u64> {
    let mut counts = BTreeMap::new();
    for (size, count) in by_size {
        *counts.entry((*size).max(4).next_power_of_two().ilog2()).or_default() += count;
    }
    counts
}
