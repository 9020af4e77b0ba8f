//! What the logs asked of the allocator, with no addresses left in it.

use std::{collections::BTreeMap, fmt, mem};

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
    /// The declared blocks of a class that fits, as for an `EccBox`.
    AClass,
    /// The set gives it any block, but the program then seals it, which takes a declared one.
    SealedLater,
    /// Any block will do, but a class must fit: it waits, or a log of version 1 leaves open that it is sealed.
    PreferablyAClass,
    /// The class at this index of [`Load::kept_classes`].
    Named(u8),
}

/// What a request's size stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Form {
    /// The bytes that it takes.
    Exact,
    /// The bytes that a buffer needs. It takes a word more if that keeps it in its class.
    Buffer,
    /// Version 1 leaves open whether it is exact, or a buffer's with that word.
    MaybeBuffer {
        /// Whether it may also be a buffer's without the word.
        may_grow: bool,
    },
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
    /// How to read `size`.
    pub form: Form,
    /// Whose block it is: counted from 1 among the declared accounts, and 0 for `Other`.
    pub account: u8,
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
    /// The heap gains a region, until the next `Reset`.
    Region {
        bytes: u32,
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

/// What an account has asked for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct AccountUse {
    /// Allocations and resizes that were served.
    pub calls: u64,
    /// Those that its limit refused. No plan serves them.
    pub over_limit: u64,
    /// The requested bytes that were live when a run ended.
    pub bytes_at_end: u64,
}

/// A line of a log.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    /// The log's name.
    pub file: String,
    /// From 1.
    pub line: u32,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {} of {}", self.line, self.file)
    }
}

/// Every run of every log, one after another.
#[derive(Debug, Default)]
pub struct Load {
    /// The calls in order.
    pub steps: Vec<Step>,
    /// The line of each step.
    pub lines: Vec<u32>,
    /// Each log's name, and its first step.
    pub files: Vec<(String, usize)>,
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
    /// By the number in a `Request`.
    pub account_uses: BTreeMap<u8, AccountUse>,
    /// The place, and the size, of the first request that a recorded set refused.
    pub first_refusal: Option<(Place, u64)>,
    /// Where the first block that was live at the end of a run was taken.
    pub first_leak: Option<Place>,
    /// Where a value was first sealed. In version 1 that may be a wait.
    pub first_seal: Option<Place>,
    /// Whether the log's version left open what some requests were.
    pub has_open_kinds: bool,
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
    /// The name of each account whose limit has refused a request.
    pub(crate) fn accounts_over_limit(&self) -> Vec<String> {
        let accounts = self.declared.iter().flat_map(|set| set.accounts.iter().zip(1..));
        let refused = accounts.filter(|(_, number)| {
            self.account_uses.get(number).is_some_and(|it| it.over_limit > 0)
        });
        refused
            .map(|(account, _)| format!("`{}`", crate::words::printable(&account.name)))
            .collect()
    }

    /// Allocations and resizes.
    pub fn request_count(&self) -> u64 {
        self.request_counts.iter().sum()
    }

    /// Where a step was recorded.
    pub fn place_of(&self, step: usize) -> Place {
        let file = self.files.iter().rfind(|(_, first)| *first <= step);
        Place { file: file.map(|it| it.0.clone()).unwrap_or_default(), line: self.lines[step] }
    }

    /// Replaces each stack among the callers with its line. Stacks that share a line become one caller.
    pub fn name_callers(&mut self, symbols: &Symbols) -> Result<()> {
        let (mut first_with_name, mut merged) = (BTreeMap::new(), Vec::new());
        for (id, caller) in (0..).zip(&mut self.callers) {
            if let Ok(stack) = caller.parse() {
                *caller = Site(&symbols.frames(&stack)?).own_line();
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
