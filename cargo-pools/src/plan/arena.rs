//! Finds a heap's size by trying it on the real heap.

use super::replay::{Outcome, replay};
use crate::{
    load::Load,
    runtime::{HeapCall, heap_serves},
    set::{Declaration, MIN_HEAP_BYTES},
};

const STEP_BYTES: u64 = 16;
/// With more calls than this, a size within 1/256 is close enough.
const MAX_CALLS_FOR_EXACT: usize = 100_000;

/// What a set's classes leave to its heap.
pub(super) struct HeapLoad<'a> {
    set: &'a Declaration,
    calls: Vec<HeapCall>,
    pub(super) outcome: Outcome,
}

impl<'a> HeapLoad<'a> {
    pub(super) fn new(load: &Load, set: &'a Declaration) -> Self {
        let mut calls = Vec::new();
        let outcome = replay(load, set, |call| {
            // No plan counts on an added region.
            calls.extend(Some(call).filter(|call| !matches!(call, HeapCall::Region { .. })));
            true
        });
        Self { set, calls, outcome }
    }

    fn serves(&self, bytes: u64) -> bool {
        heap_serves(bytes as u32, &self.set.options, &self.calls)
    }

    /// A size that serves, of `bytes` or in growing strides above it, and the last that did not.
    /// A larger heap places blocks differently, so it can fail where a smaller one serves.
    pub(super) fn first_serving_from(&self, bytes: u64) -> Option<(u32, Option<u64>)> {
        let most = u64::from(self.set.options.max_heap_bytes());
        let (mut bytes, mut stride, mut failed) =
            (bytes.max(MIN_HEAP_BYTES.into()), bytes / 64, None);
        loop {
            bytes = bytes.next_multiple_of(STEP_BYTES).min(most);
            if self.serves(bytes) {
                return Some((bytes as u32, failed));
            } else if bytes == most {
                return None;
            }
            stride = stride.max(STEP_BYTES);
            (failed, bytes, stride) = (Some(bytes), bytes + stride, 2 * stride);
        }
    }

    /// A size that serves, just above one that does not.
    pub(super) fn least_bytes(&self) -> Option<u32> {
        let (serving, failed) = self.first_serving_from(self.outcome.heap_peak_bytes)?;
        let mut serving = u64::from(serving);
        let mut failed = failed.unwrap_or(serving / 2).max(u64::from(MIN_HEAP_BYTES) - STEP_BYTES);
        let slack = if self.calls.len() > MAX_CALLS_FOR_EXACT { serving / 256 } else { 0 };
        while serving - failed >= (2 * STEP_BYTES).max(slack) {
            let middle = failed.midpoint(serving).next_multiple_of(STEP_BYTES);
            *(if self.serves(middle) { &mut serving } else { &mut failed }) = middle;
        }
        Some(serving as u32)
    }
}
