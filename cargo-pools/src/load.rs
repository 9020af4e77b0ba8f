//! What the logs asked of the allocator, with no addresses left in it.

use std::{collections::BTreeMap, mem};

use anyhow::Result;

use crate::{
    set::{Class, Declaration, PointerWidth},
    symbols::{Site, Symbols},
};

/// What may serve a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Source {
    /// A class or the heap.
    Anywhere,
    /// A class that fits.
    AClass,
    /// The class at this index of [`Load::kept_classes`].
    Named(u8),
}

/// What was asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Request {
    /// In bytes.
    pub size: u32,
    /// A power of two.
    pub align: u32,
    /// What may serve it.
    pub source: Source,
}

/// One call. A slot stands for a block while that is live, and `request` is an index into
/// [`Load::requests`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it")]
pub enum Step {
    Alloc {
        slot: u32,
        request: u32,
    },
    Resize {
        slot: u32,
        request: u32,
    },
    Free {
        slot: u32,
    },
    /// A reset, or the end of a run. What was still live has just had a `Free` made up for it.
    Reset,
}

/// Blocks or requests, and their bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// How many.
    pub count: u64,
    /// Their requested sizes, added up.
    pub bytes: u64,
}

impl Tally {
    pub(crate) fn add(&mut self, bytes: u64) {
        (self.count, self.bytes) = (self.count + 1, self.bytes.saturating_add(bytes));
    }
}

/// What one caller asked for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CallerUse {
    /// The requested bytes that it held when the most were live.
    pub bytes_at_peak: u64,
    /// Allocations and resizes.
    pub calls: u64,
}

/// Equal requests that a recorded set refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Refusal {
    /// In bytes.
    pub size: u64,
    /// An index into [`Load::callers`].
    pub caller: Option<u32>,
}

/// Every run of every log, one after another.
#[derive(Debug, Default)]
pub struct Load {
    /// The calls in order.
    pub steps: Vec<Step>,
    /// Each different request.
    pub requests: Vec<Request>,
    /// How often each of `requests` was made.
    pub request_counts: Vec<u64>,
    /// Every slot is below this.
    pub slots: usize,
    /// How many runs there were.
    pub runs: u64,
    /// The most requested bytes that were live at once.
    pub peak_bytes: u64,
    /// Each different caller, as text: a line, or a stack as the runtime prints one.
    pub callers: Vec<String>,
    /// By index into `callers`.
    pub caller_uses: BTreeMap<Option<u32>, CallerUse>,
    /// What was live when a run ended, by index into `callers`.
    pub live_at_end: BTreeMap<Option<u32>, Tally>,
    /// How often each request was refused.
    pub refusals: BTreeMap<Refusal, u64>,
    /// The set of the last run that gave one.
    pub declared: Option<Declaration>,
    /// The classes that were taken by name, or have a reserve.
    pub kept_classes: Vec<Class>,
    /// The declared options whose values no log holds.
    pub unknown_options: Vec<&'static str>,
    /// The most bytes of regions that one run added.
    pub added_region_bytes: u64,
    /// As the last run gave it, or as its addresses show.
    pub pointer_width: Option<PointerWidth>,
    /// Why a plan for this load may be wrong.
    pub warnings: Vec<String>,
}

impl Load {
    /// Allocations and resizes.
    pub fn request_count(&self) -> u64 {
        self.request_counts.iter().sum()
    }

    /// Replaces each stack among the callers with its line. Stacks that share a line become one caller.
    pub fn name_callers(&mut self, symbols: &Symbols) -> Result<()> {
        let (mut first_with_name, mut merged) = (BTreeMap::new(), Vec::new());
        for (id, caller) in (0..).zip(&mut self.callers) {
            if let Ok(stack) = caller.parse() {
                *caller = Site(&symbols.frames(&stack)?).to_string();
            }
            merged.push(*first_with_name.entry(caller.clone()).or_insert(id));
        }
        let merge = |caller: Option<u32>| caller.map(|id| merged[id as usize]);
        for (caller, CallerUse { bytes_at_peak, calls }) in mem::take(&mut self.caller_uses) {
            let sum = self.caller_uses.entry(merge(caller)).or_default();
            (sum.bytes_at_peak, sum.calls) = (sum.bytes_at_peak + bytes_at_peak, sum.calls + calls);
        }
        for (caller, Tally { count, bytes }) in mem::take(&mut self.live_at_end) {
            let sum = self.live_at_end.entry(merge(caller)).or_default();
            (sum.count, sum.bytes) = (sum.count + count, sum.bytes.saturating_add(bytes));
        }
        for (Refusal { size, caller }, times) in mem::take(&mut self.refusals) {
            *self.refusals.entry(Refusal { size, caller: merge(caller) }).or_default() += times;
        }
        Ok(())
    }
}
