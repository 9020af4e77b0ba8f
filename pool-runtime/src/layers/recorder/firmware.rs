//! Who calls the hook in firmware: the first caller, until the backlog is empty.
//!
//! A call that comes meanwhile is left out only if it is proved to be the hook's own. One that is in doubt is
//! recorded. If it was the hook's after all, each line brings new calls, and the turn would never end. So a turn
//! ends once a whole backlog of lines has done that. A core that can prove nothing then leaves doubtful calls
//! out, and a record says so.

#![forbid(unsafe_code)]

use core::cell::Cell;

use scopeguard::ScopeGuard;

use super::{
    Flag, Recorder,
    backlog::CAPACITY,
    call_hook, tell_of_set,
    visit::{CAN_PROVE, Visit, Whose},
    with_recorder,
};
use crate::{
    layers::options::LayerOptions,
    platform::registers::{are_interrupts_masked, is_in_critical_section},
    report::record::Kind,
};

/// After so many calls with interrupts masked and none without, assume that they are always off.
const MASKED_THROUGHOUT: usize = 40;
/// The rest of the backlog is for what comes while room is being made.
const NEARLY_FULL: usize = CAPACITY - 16;

/// It starts as zeros.
#[repr(C)]
pub(super) struct State {
    /// The caller whose turn it is, and one that helps it.
    holder: Cell<Visit>,
    helper: Cell<Visit>,
    /// How many lines in a row have brought doubtful calls, and whether the one being printed has.
    noisy_lines: Cell<u8>,
    is_noisy: Flag,
    is_taken: Flag,
    is_helped: Flag,
    blames_hook: Flag,
    was_ever_unmasked: Flag,
    is_masked_throughout: Flag,
}

/// What a caller does once its call is in the backlog.
#[derive(Default)]
enum NextStep {
    #[default]
    None,
    PrintAll,
    /// The turn is with a caller that this one has interrupted, and that cannot make room in time.
    Help(u32, Kind),
}

impl Recorder {
    fn take_turn(&self) -> NextStep {
        if self.backlog.len() > 0 && self.turns.is_taken.raise() { NextStep::PrintAll } else { NextStep::None }
    }

    fn end_turn(&self) {
        self.turns.holder.take();
        self.turns.is_taken.set(false);
    }

    /// A defmt logger masks interrupts from the start of a frame to its end.
    fn may_be_in_frame(&self, is_masked: bool) -> bool {
        let State { was_ever_unmasked, is_masked_throughout, .. } = &self.turns;
        if !is_masked {
            was_ever_unmasked.set(true);
        } else if self.backlog.len() >= MASKED_THROUGHOUT {
            is_masked_throughout.set(true);
        }
        is_masked && self.is_global.get() && (was_ever_unmasked.get() || !is_masked_throughout.get())
    }

    fn blame_hook(&self) {
        self.turns.blames_hook.set(true);
        self.backlog.forget_doubtful();
        self.tell_of_unrecorded(true);
    }

    fn admit(&self, kind: Kind, whose: Whose, is_masked: bool) -> NextStep {
        let (state, may_be_in_frame) = (&self.turns, self.may_be_in_frame(is_masked));
        if !state.is_taken.get() {
            self.backlog.push(kind, false);
            return if may_be_in_frame { NextStep::None } else { self.take_turn() };
        }
        let is_nearly_full = self.backlog.len() >= NEARLY_FULL;
        if whose == Whose::Hooks {
            self.tell_of_unrecorded(false);
            return NextStep::None;
        } else if whose == Whose::Doubtful {
            state.is_noisy.set(true);
            // A burst within one line is an interrupt's or a task's.
            if !CAN_PROVE && (state.blames_hook.get() || (is_nearly_full && state.noisy_lines.get() > 0)) {
                self.blame_hook();
                return NextStep::None;
            }
        }
        self.backlog.push(kind, whose == Whose::Doubtful);
        if is_nearly_full
            && !may_be_in_frame
            && self.has_printed.get()
            && !state.is_helped.get()
            && let Some((number, kind)) = self.backlog.pop()
        {
            state.is_helped.set(true);
            return NextStep::Help(number, kind);
        }
        NextStep::None
    }

    fn count_line(&self) {
        let State { is_noisy, noisy_lines, blames_hook, .. } = &self.turns;
        self.has_printed.set(true);
        noisy_lines.set(if is_noisy.get() { noisy_lines.get().saturating_add(1) } else { 0 });
        blames_hook.set(blames_hook.get() && is_noisy.get());
        is_noisy.set(false);
    }

    /// The turn ends under the lock that finds the backlog empty, so that no call is left behind.
    fn next_in_turn(&self) -> Option<(u32, Kind)> {
        if usize::from(self.turns.noisy_lines.get()) >= CAPACITY {
            self.turns.noisy_lines.set(0);
            if CAN_PROVE {
                self.end_turn();
                return None;
            }
            self.blame_hook();
        }
        let next = self.backlog.pop();
        if next.is_none() {
            self.end_turn();
        }
        next
    }
}

pub(super) fn print<D: LayerOptions>(number: u32, kind: Kind) {
    call_hook::<D>(number, kind);
    with_recorder::<D, _>(Recorder::count_line);
}

#[inline(never)]
fn perform<D: LayerOptions>(step: NextStep) {
    let visit = Visit::here::<D>();
    match step {
        NextStep::None => {}
        NextStep::PrintAll => {
            let on_unwind = scopeguard::guard((), |()| with_recorder::<D, _>(Recorder::end_turn));
            let is_first = with_recorder::<D, _>(|recorder| {
                recorder.turns.holder.set(visit);
                recorder.has_started.raise()
            });
            if is_first {
                tell_of_set::<D>();
            }
            while let Some((number, kind)) = with_recorder::<D, _>(Recorder::next_in_turn) {
                print::<D>(number, kind);
            }
            ScopeGuard::into_inner(on_unwind);
        }
        NextStep::Help(number, kind) => {
            with_recorder::<D, _>(|recorder| recorder.turns.helper.set(visit));
            scopeguard::defer! {
                with_recorder::<D, _>(|recorder| {
                    recorder.turns.helper.take();
                    recorder.turns.is_helped.set(false);
                });
            }
            call_hook::<D>(number, kind);
        }
    }
}

#[inline(never)]
pub(super) fn submit<D: LayerOptions>(kind: Kind) {
    // Firmware whose set has a lock of its own may have no critical section to link.
    let is_masked = cfg!(feature = "defmt")
        && (are_interrupts_masked()
            || const { !matches!(D::RECORDED, Some(it) if it.has_lock) } && is_in_critical_section());
    let (holder, helper) = with_recorder::<D, _>(|it| (it.turns.holder.get(), it.turns.helper.get()));
    let whose = holder.judge::<D>().max(helper.judge::<D>());
    perform::<D>(with_recorder::<D, _>(|recorder| recorder.admit(kind, whose, is_masked)));
}

pub(super) fn flush<D: LayerOptions>() {
    perform::<D>(with_recorder::<D, _>(Recorder::take_turn));
}
