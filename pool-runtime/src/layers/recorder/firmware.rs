//! Who calls the hook in firmware: the first caller, until the backlog is empty.
//!
//! A call that comes meanwhile is from an interrupt, another task, or the hook. Unless its context
//! tells, it is *doubtful*, and is recorded all the same. A hook that allocates then feeds itself,
//! which shows: line after line brings new calls. From then on doubtful calls are left out, and a
//! record says so.

#![forbid(unsafe_code)]

use core::cell::Cell;

use scopeguard::ScopeGuard;

use super::{Flag, Recorder, backlog::CAPACITY, call_hook, tell_of_set, with_recorder};
use crate::{report::record::Kind, layers::{options::LayerOptions, scopes::context}, platform::{context::Context, registers::{Registers, is_in_critical_section}}};

/// After so many calls with interrupts masked and none without, assume that they are always off.
const MASKED_THROUGHOUT: usize = 40;
/// The rest of the backlog is for what comes while room is being made.
const NEARLY_FULL: usize = CAPACITY - 16;
/// The hook is blamed if so many lines of one turn bring doubtful calls, or so many fill the backlog.
const MAX_NOISY_LINES: u8 = 16;
const MAX_NOISY_LINES_WHEN_FULL: u8 = 2;
/// No hook makes so many calls for one line.
const MAX_OWN_CALLS: u8 = 32;

/// It starts as zeros.
#[repr(C)]
pub(super) struct State {
    /// That of the caller whose turn it is.
    context: Cell<Context>,
    /// Since the last line.
    doubtful_calls: Cell<u8>,
    /// The lines of this turn that brought doubtful calls.
    noisy_lines: Cell<u8>,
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
    fn take_turn(&self, context: Context) -> NextStep {
        if self.backlog.len() == 0 || !self.turns.is_taken.raise() {
            return NextStep::None;
        }
        self.turns.context.set(context);
        self.turns.noisy_lines.set(0);
        NextStep::PrintAll
    }

    /// A defmt logger holds a critical section from the start of a frame to its end.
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

    fn admit(&self, kind: Kind, context: Context, is_masked: bool) -> NextStep {
        let (state, may_be_in_frame) = (&self.turns, self.may_be_in_frame(is_masked));
        if !state.is_taken.get() {
            self.backlog.push(kind, false);
            return if may_be_in_frame { NextStep::None } else { self.take_turn(context) };
        }
        let is_nearly_full = self.backlog.len() >= NEARLY_FULL;
        // A helper's hook may allocate too.
        let is_doubtful = context == state.context.get() || state.is_helped.get();
        if is_doubtful {
            state.doubtful_calls.set(state.doubtful_calls.get().saturating_add(1));
            if is_nearly_full && state.noisy_lines.get() >= MAX_NOISY_LINES_WHEN_FULL {
                self.blame_hook();
            }
            if state.blames_hook.get() {
                return NextStep::None;
            }
        }
        self.backlog.push(kind, is_doubtful);
        let is_anothers = !is_doubtful || state.doubtful_calls.get() > MAX_OWN_CALLS;
        if is_nearly_full
            && is_anothers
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
        let State { doubtful_calls, noisy_lines, .. } = &self.turns;
        self.has_printed.set(true);
        if doubtful_calls.take() > 0 {
            noisy_lines.set(noisy_lines.get().saturating_add(1));
            if noisy_lines.get() >= MAX_NOISY_LINES {
                self.blame_hook();
            }
        }
    }

    /// The turn ends under the lock that finds the backlog empty, so that no call is left behind.
    fn next_in_turn(&self) -> Option<(u32, Kind)> {
        let next = self.backlog.pop();
        if next.is_none() {
            self.turns.is_taken.set(false);
            if self.turns.noisy_lines.get() == 0 {
                self.turns.blames_hook.set(false);
            }
        }
        next
    }
}

pub(super) fn print<D: LayerOptions>(number: u32, kind: Kind) {
    call_hook::<D>(number, kind);
    with_recorder::<D, _>(Recorder::count_line);
}

fn perform<D: LayerOptions>(step: NextStep) {
    match step {
        NextStep::None => {}
        NextStep::PrintAll => {
            let on_unwind = scopeguard::guard((), |()| with_recorder::<D, _>(|it| it.turns.is_taken.set(false)));
            if with_recorder::<D, _>(|recorder| recorder.has_started.raise()) {
                tell_of_set::<D>();
            }
            while let Some((number, kind)) = with_recorder::<D, _>(Recorder::next_in_turn) {
                print::<D>(number, kind);
            }
            ScopeGuard::into_inner(on_unwind);
        }
        NextStep::Help(number, kind) => {
            scopeguard::defer! { with_recorder::<D, _>(|it| it.turns.is_helped.set(false)); }
            call_hook::<D>(number, kind);
        }
    }
}

#[inline(never)]
pub(super) fn submit<D: LayerOptions>(kind: Kind) {
    let is_masked = if !cfg!(feature = "defmt") {
        false
    } else if const { matches!(D::RECORDED, Some(it) if it.has_lock) } {
        // Its firmware may have no critical section to link.
        Registers::read().is_some_and(|registers| registers.masks_interrupts)
    } else {
        is_in_critical_section()
    };
    let context = context::<D>();
    perform::<D>(with_recorder::<D, _>(|recorder| recorder.admit(kind, context, is_masked)));
}

pub(super) fn flush<D: LayerOptions>() {
    let context = context::<D>();
    perform::<D>(with_recorder::<D, _>(|recorder| recorder.take_turn(context)));
}
