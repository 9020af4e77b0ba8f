//! The scrubber's cursor and budget.
//!
//! A pass is a fixed sequence of parts. Each part is checked in short steps, one lock a step, from
//! a position that the part itself gives meaning to. The cursor holds both, so any caller resumes
//! where the last one stopped.

use super::{Coding, Journal, Owner, Protection, Word, journal::Counts};

/// What one call to `scrub` found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct ScrubReport {
    /// Flipped bits that this call repaired.
    pub corrected: usize,
    /// Damage past repair that this call was the first to find.
    pub uncorrectable: usize,
    /// Whether this call finished a pass. The next call starts a new one.
    pub pass_complete: bool,
}

#[repr(C)]
pub(crate) struct Cursor<P: Protection>(P::IfEcc<[Word<P>; 2]>);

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

/// Checks what is at a position, under the lock.
type StepFn<'a, O> = dyn Fn(u32, &Journal<<O as Owner>::Protection>) -> Step + 'a;

pub(crate) struct Scrubber<'a, O: Owner> {
    owner: O,
    cursor: &'a [Word<O::Protection>; 2],
    budget_bytes: usize,
    report: ScrubReport,
    /// The part that the cursor named when last seen.
    due: u32,
    /// How many parts this call has passed, by checking or skipping them.
    passed: u32,
}

impl<O: Owner> Scrubber<'_, O> {
    /// Goes on with the pass whose parts `parts` lists.
    pub(crate) fn run(
        owner: O,
        cursor: &Cursor<O::Protection>,
        budget_bytes: usize,
        parts: impl FnOnce(&mut Scrubber<'_, O>),
    ) -> ScrubReport {
        let mut report = ScrubReport::default();
        let Some(cursor) = O::Protection::if_ecc(&cursor.0) else {
            report.pass_complete = true;
            return report;
        };
        let mut scrubber = Scrubber { owner, cursor, budget_bytes, report, due: 0, passed: 0 };
        scrubber.due = scrubber.watch(|journal| cursor[0].read_or_restart(journal));
        scrubber.journal_part();
        parts(&mut scrubber);
        if scrubber.due >= scrubber.passed {
            owner.locked(|_| cursor.iter().for_each(|word| word.set(0)));
            scrubber.report.pass_complete = true;
        }
        scrubber.report
    }

    /// Runs `f` under the lock, and reports what it finds.
    pub(crate) fn watch<R>(&mut self, f: impl FnOnce(&Journal<O::Protection>) -> R) -> R {
        let fresh = Journal::new();
        let (result, found) = self.owner.locked(|journal| journal.watch(&fresh, f));
        if let Some(Counts { corrected, uncorrectable, .. }) = found {
            self.report.corrected += corrected;
            self.report.uncorrectable += uncorrectable;
        }
        result
    }

    fn journal_part(&mut self) {
        if self.due == 0 && self.budget_bytes > 0 {
            let (corrected, uncorrectable) = self.owner.locked(Journal::scrub);
            self.report.corrected += corrected;
            self.report.uncorrectable += uncorrectable;
        }
        self.part(&|_, _| Step::last(3 * size_of::<u32>()));
    }

    /// Checks as much of the next part as the budget allows, if the cursor has reached it.
    pub(crate) fn part(&mut self, step: &StepFn<'_, O>) {
        self.part_then(step, &|_| {});
    }

    /// As `part`. `after_step` runs outside the lock, and may take it for work of its own.
    pub(crate) fn part_then(&mut self, step: &StepFn<'_, O>, after_step: &dyn Fn(&mut Self)) {
        let (this, [part, position]) = (self.passed, self.cursor);
        self.passed += 1;
        while self.due == this && self.budget_bytes > 0 {
            let (due, bytes) = self.watch(|journal| {
                // An interrupt's own scrub may have moved the cursor since the last step.
                let due = part.read_or_restart(journal);
                if due != this {
                    return (due, 0);
                }
                let Step { bytes, next } = step(position.read_or_restart(journal), journal);
                let due = if next.is_some() { this } else { this + 1 };
                part.set(due);
                position.set(next.unwrap_or(0));
                (due, bytes.max(1))
            });
            self.due = due;
            self.budget_bytes = self.budget_bytes.saturating_sub(bytes);
            after_step(self);
        }
    }
}
