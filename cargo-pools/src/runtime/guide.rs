//! Finds first fit's holes in logarithmic time, for the replayed heap of this thread.

#![allow(unsafe_code, reason = "the heap trusts its guide")]

use std::cell::RefCell;

use pool_runtime::__private::Guide;

/// Holes whose positions differ only in so many low bits share a bucket.
const BUCKET_BITS: u32 = 7;

/// One region's holes.
#[derive(Default)]
struct Holes {
    /// Positions and sizes, in order. There is a power of two of buckets.
    buckets: Vec<Vec<(u32, u32)>>,
    /// A binary tree of the largest sizes. Its root is at 1, and its second half has the buckets'.
    largest: Vec<u32>,
}

impl Holes {
    fn update(&mut self, bucket: usize) {
        let mut node = self.buckets.len() + bucket;
        let mut size = self.buckets[bucket].iter().map(|hole| hole.1).max().unwrap_or(0);
        while node > 0 && std::mem::replace(&mut self.largest[node], size) != size {
            (size, node) = (size.max(self.largest[node ^ 1]), node / 2);
        }
    }

    /// The nearest bucket behind this one, or in front of it, that has a hole of at least `size`.
    fn nearest(&self, bucket: usize, size: u32, is_behind: bool) -> Option<&[(u32, u32)]> {
        let (mut node, near_side) = (self.buckets.len() + bucket, usize::from(!is_behind));
        while node > 1 && !(node % 2 == near_side && self.largest[node ^ 1] >= size) {
            node /= 2;
        }
        node = Some(node ^ 1).filter(|_| node > 1)?;
        while node < self.buckets.len() {
            let near = 2 * node + near_side;
            node = if self.largest[near] >= size { near } else { near ^ 1 };
        }
        Some(&self.buckets[node - self.buckets.len()])
    }

    fn add(&mut self, at: u32, size: u32) -> Option<u32> {
        let bucket = (at >> BUCKET_BITS) as usize;
        if bucket >= self.buckets.len() {
            self.buckets.resize((bucket + 1).next_power_of_two(), Vec::new());
            self.largest = vec![0; 2 * self.buckets.len()];
            (0..self.buckets.len()).for_each(|bucket| self.update(bucket));
        }
        let place = self.buckets[bucket].partition_point(|hole| hole.0 < at);
        self.buckets[bucket].insert(place, (at, size));
        self.update(bucket);
        let in_front =
            self.buckets[bucket][..place].last().or_else(|| self.nearest(bucket, 1, false)?.last());
        in_front.map(|hole| hole.0)
    }

    fn remove(&mut self, at: u32) {
        let bucket = (at >> BUCKET_BITS) as usize;
        self.buckets[bucket].retain(|hole| hole.0 != at);
        self.update(bucket);
    }

    fn first(&self, from: u32, size: u32) -> Option<(u32, u32)> {
        let bucket = (from >> BUCKET_BITS) as usize;
        let find = |holes: &[(u32, u32)]| {
            holes.iter().copied().find(|hole| hole.0 >= from && hole.1 >= size)
        };
        find(self.buckets.get(bucket)?).or_else(|| find(self.nearest(bucket, size.max(1), true)?))
    }
}

thread_local! {
    static REGIONS: RefCell<Vec<(usize, Holes)>> = const { RefCell::new(Vec::new()) };
}

fn with_holes<R>(region: usize, f: impl FnOnce(&mut Holes) -> R) -> R {
    REGIONS.with_borrow_mut(|regions| {
        let at = regions.iter().position(|it| it.0 == region).unwrap_or_else(|| {
            regions.push((region, Holes::default()));
            regions.len() - 1
        });
        f(&mut regions[at].1)
    })
}

#[derive(Clone, Copy)]
pub(super) enum ThreadGuide {}

impl ThreadGuide {
    /// For a heap that starts afresh.
    pub(super) fn clear() {
        REGIONS.with_borrow_mut(Vec::clear);
    }
}

// SAFETY: it answers from what it was told. A replay stays on its thread, and clears it as it starts a heap.
unsafe impl Guide for ThreadGuide {
    fn add(region: usize, at: u32, size: u32) -> Option<u32> {
        with_holes(region, |holes| holes.add(at, size))
    }

    fn remove(region: usize, at: u32) {
        with_holes(region, |holes| holes.remove(at));
    }

    fn first(region: usize, from: u32, size: u32) -> Option<(u32, u32)> {
        with_holes(region, |holes| holes.first(from, size))
    }
}
