//! Who calls the hook on a PC: each thread, for its own calls. The hook's calls get no number.
//!
//! Only stdout's buffer waits. `std` takes it inside a `Once` and frees it inside a `RefCell`, and a
//! hook that printed then would hang or panic.

use core::cell::Cell;

use super::{Flag, Recorder, call_hook, tell_of_set, with_recorder};
use crate::{
    report::record::{Kind, Asked},
    layers::{options::LayerOptions, scopes::{self, ScopeKind}},
};

const STDOUT_BUFFER_BYTES: usize = 1_024;

/// It starts as zeros.
#[repr(C)]
pub(super) struct State {
    /// The blocks that may be stdout's buffer: those like it, from before the hook first returned.
    buffers: [Cell<usize>; 16],
    buffers_seen: Cell<usize>,
    /// The addresses that the hook took, less those that it gave up.
    balance: Cell<usize>,
    flushes_at_exit: Flag,
}

impl Recorder {
    /// Whether this may be the call in which stdout starts or ends.
    fn may_be_stdouts(&self, kind: Kind) -> bool {
        let State { buffers, buffers_seen, .. } = &self.turns;
        let forget = |address| buffers.iter().find(|it| it.get() == address).map(Cell::take);
        match kind {
            Kind::Alloc { address, request: Asked { size, align_log2: 0, .. } }
                if size == STDOUT_BUFFER_BYTES && self.is_global.get() && !self.has_printed.get() =>
            {
                let seen = buffers_seen.replace(buffers_seen.get().saturating_add(1));
                buffers.get(seen).map(|place| place.set(address)).is_some()
            }
            Kind::Free { address } => forget(address).is_some(),
            Kind::Resize { old_address, .. } => {
                forget(old_address);
                false
            }
            _ => false,
        }
    }

    fn leave_out(&self, kind: Kind) {
        let change = match kind {
            Kind::Alloc { address, .. } => address,
            Kind::Resize { old_address, address, .. } => address.wrapping_sub(old_address),
            Kind::Free { address } => address.wrapping_neg(),
            _ => 0,
        };
        self.turns.balance.set(self.turns.balance.get().wrapping_add(change));
    }

    /// The next call to print, and whether the run's first lines come before it.
    fn take_turn(&self) -> Option<(bool, (u32, Kind))> {
        self.backlog.pop().map(|call| (self.has_started.raise(), call))
    }
}

fn is_in_hook<D: LayerOptions>() -> bool {
    scopes::innermost::<D>(ScopeKind::Record).is_some()
}

pub(super) fn print<D: LayerOptions>(number: u32, kind: Kind) {
    scopes::enter::<D, _>(ScopeKind::Record, 0, || call_hook::<D>(number, kind));
    with_recorder::<D, _>(|recorder| {
        recorder.has_printed.set(true);
        // The reader must know that it will meet blocks, or miss frees, that have no record.
        if recorder.turns.balance.get() != 0 {
            recorder.tell_of_unrecorded(false);
        }
    });
}

fn print_from<D: LayerOptions>(mut turn: Option<(bool, (u32, Kind))>) {
    while let Some((is_first, (number, kind))) = turn {
        if is_first {
            tell_of_set::<D>();
        }
        print::<D>(number, kind);
        turn = with_recorder::<D, _>(Recorder::take_turn);
    }
}

pub(super) fn submit<D: LayerOptions>(kind: Kind) {
    let is_hooks_own = is_in_hook::<D>();
    let (turn, is_first_to_wait) = with_recorder::<D, _>(|recorder| {
        // A buffer that the hook starts counts too, as the program needs it to print anything else.
        if recorder.may_be_stdouts(kind) {
            recorder.backlog.push(kind, false);
            (None, !is_hooks_own && recorder.turns.flushes_at_exit.raise())
        } else if is_hooks_own {
            recorder.leave_out(kind);
            (None, false)
        } else {
            // Under one lock, so that no number of threads can fill the backlog.
            recorder.backlog.push(kind, false);
            (recorder.take_turn(), false)
        }
    });
    if is_first_to_wait {
        flush_at_exit::<D>();
    }
    print_from::<D>(turn);
}

pub(super) fn flush<D: LayerOptions>() {
    if !is_in_hook::<D>() {
        print_from::<D>(with_recorder::<D, _>(Recorder::take_turn));
    }
}

/// Freeing stdout's buffer may be a program's last call. `std` prints without one after that.
fn flush_at_exit<D: LayerOptions>() {
    unsafe extern "C" {
        safe fn atexit(function: extern "C" fn()) -> i32;
    }
    extern "C" fn at_exit<D: LayerOptions>() {
        flush::<D>();
    }
    atexit(at_exit::<D>);
}
