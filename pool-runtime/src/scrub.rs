//! The scrubber's cursor and budget.
//!
//! A pass is a fixed sequence of parts. Each part is checked in short steps, one lock a step, from
//! a position that the part itself gives meaning to. The cursor holds both, so any caller resumes
//! where the last one stopped.

#![forbid(unsafe_code)]

use crate::{
    Protection,
    ecc::{Coding, Word},
    owner::{Locked, Owner, lock},
};

/// What one call to `scrub` found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct ScrubReport {
    /// Flipped bits that this call repaired.
    pub corrected: usize,
    /// Damage past repair that this call was the first to find.
    pub uncorrectable: usize,
    /// Overruns, underruns and writes after free that this call was the first to find, under `debug`.
    pub memory_bugs: usize,
    /// Whether this call finished a pass. The next call starts a new one.
    pub pass_complete: bool,
}

/// The part, and the position in it.
#[repr(C)]
pub(crate) struct Cursor<P: Protection>(P::IfEcc<[Word<P>; 2]>);

/// An owner that can be scrubbed.
pub(crate) trait Scrubbed: Owner {
    fn cursor<'l>(locked: Locked<'l, Self>) -> &'l Cursor<Self::Protection>
    where
        Self: 'l;
}

/// The outcome of one step.
pub(crate) struct Step {
    pub(crate) bytes: usize,
    /// Where the part goes on, or `None` at its end.
    pub(crate) next: Option<u32>,
}

impl Step {
    pub(crate) const fn last(bytes: usize) -> Self {
        Self { bytes, next: None }
    }
}

/// Checks what is at a position.
type StepFn<'a, O> = dyn Fn(u32, Locked<'_, O>) -> Step + 'a;

pub(crate) struct Scrubber<O> {
    owner: O,
    budget_bytes: usize,
    report: ScrubReport,
    /// The part that the cursor named when last seen.
    due: u32,
    /// How many parts this call has passed, by checking or skipping them.
    passed: u32,
}

impl<O: Scrubbed> Scrubber<O> {
    /// Goes on with the pass whose parts `parts` lists.
    pub(crate) fn run(owner: O, budget_bytes: usize, parts: impl FnOnce(&mut Self)) -> ScrubReport {
        let report = ScrubReport { pass_complete: !O::Protection::ECC, ..ScrubReport::default() };
        if report.pass_complete {
            return report;
        }
        let mut scrubber = Self { owner, budget_bytes, report, due: 0, passed: 0 };
        scrubber.due = scrubber.watch(|locked| Self::read_cursor(locked)[0]);
        scrubber.part(&|_, locked| {
            locked.log().repair_counters();
            Step::last(3 * size_of::<u32>())
        });
        parts(&mut scrubber);
        if scrubber.due >= scrubber.passed {
            lock(owner, |locked| Self::set_cursor(locked, [0, 0]));
            scrubber.report.pass_complete = true;
        }
        scrubber.report
    }

    /// Repairs the cursor on the way.
    pub(crate) fn read_cursor(locked: Locked<'_, O>) -> [u32; 2] {
        let read = |word: &Word<O::Protection>| word.read_or_restart(locked.log());
        O::Protection::if_ecc(&O::cursor(locked).0).map_or([0; 2], |[a, b]| [read(a), read(b)])
    }

    fn set_cursor(locked: Locked<'_, O>, to: [u32; 2]) {
        if let Some([part, position]) = O::Protection::if_ecc(&O::cursor(locked).0) {
            part.set(to[0]);
            position.set(to[1]);
        }
    }

    /// Runs `f` under the lock, and reports what it finds.
    pub(crate) fn watch<R>(&mut self, f: impl FnOnce(Locked<'_, O>) -> R) -> R {
        let (result, [corrected, uncorrectable]) =
            lock(self.owner, |locked| locked.log().watch(|| f(locked)));
        self.report.corrected += corrected;
        self.report.uncorrectable += uncorrectable;
        self.owner.announce();
        result
    }

    /// For faults that the last step logged, which were so far counted as damage.
    pub(crate) fn count_as_memory_bugs(&mut self, bugs: usize) {
        self.report.uncorrectable = self.report.uncorrectable.saturating_sub(bugs);
        self.report.memory_bugs += bugs;
    }

    /// Checks as much of the next part as the budget allows, if the cursor has reached it.
    pub(crate) fn part(&mut self, step: &StepFn<'_, O>) {
        self.part_then(step, &|_| {});
    }

    /// As `part`. `after_step` runs outside the lock, and may take it for work of its own.
    pub(crate) fn part_then(&mut self, step: &StepFn<'_, O>, after_step: &dyn Fn(&mut Self)) {
        let this = self.passed;
        self.passed += 1;
        while self.due == this && self.budget_bytes > 0 {
            let (due, bytes) = self.watch(|locked| {
                // An interrupt's own scrub may have moved the cursor since the last step.
                let [due, position] = Self::read_cursor(locked);
                if due != this {
                    return (due, 0);
                }
                let Step { bytes, next } = step(position, locked);
                let due = if next.is_some() { this } else { this + 1 };
                Self::set_cursor(locked, [due, next.unwrap_or(0)]);
                (due, bytes.max(1))
            });
            self.due = due;
            self.budget_bytes = self.budget_bytes.saturating_sub(bytes);
            after_step(self);
        }
    }
}
