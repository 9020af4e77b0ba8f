//! Reporting a bug. The log takes its kind and its address, and a *finding* keeps its two origins.

#![forbid(unsafe_code)]

use super::{
    origin::{Origin, Origins, stack_of},
    state::{DebugState, Finding, KEPT_FINDINGS},
};
use crate::{
    Ecc, Fault, FaultKind,
    ecc::{Word, an_code::STRONG},
    layers::options::LayerOptions,
    owner::{Locked, lock},
    platform::backtrace::WHY_NO_STACKS,
    report::fault::{Blame, MAX_TICKET, StackSource},
    report::piece::{Piece, Sink},
    set::Set,
};

impl<W> Finding<W> {
    pub(super) fn origins(&self) -> Origins {
        let decode = |bits| Origin::decode(bits).unwrap_or(Origin::UNKNOWN);
        Origins { taken: decode(self.origin.get()), freed: decode(self.freed_by.get()) }
    }
}

impl<W, const KEPT: usize> DebugState<W, KEPT> {
    /// The finding that has so many newer ones, and its ticket.
    pub(super) fn finding(&self, age: usize) -> (&Finding<W>, u32) {
        let number = usize::from(self.next_finding.get()).wrapping_sub(age + 1);
        (&self.findings[number % KEPT], number as u32 % MAX_TICKET + 1)
    }

    pub(super) fn bugs_found(&self) -> usize {
        STRONG.decode_or_correct(self.bugs.bits(), Word::<Ecc>::MAX).unwrap_or(0) as usize
    }
}

impl<D: LayerOptions> Locked<'_, Set<D>> {
    /// Lets the table drop the stacks of the oldest finding that still holds on to them, if there is one.
    pub(super) fn release_oldest_finding(self) -> bool {
        let state = self.debug();
        let Some(age) = state.retaining_findings.get().checked_sub(1) else { return false };
        let Origins { taken, freed } = state.finding(age.into()).0.origins();
        self.release(taken);
        self.release(freed);
        state.retaining_findings.set(age);
        true
    }

    /// After the table has forgotten its users.
    pub(super) fn retain_findings(self) {
        for age in 0..self.debug().retaining_findings.get() {
            let Origins { taken, freed } = self.debug().finding(age.into()).0.origins();
            self.retain(taken);
            self.retain(freed);
        }
    }

    /// Keeps the origins of a fault that is about to be logged.
    pub(super) fn add_finding(self, address: usize, Origins { taken, freed }: Origins) {
        let state = self.debug();
        if usize::from(state.retaining_findings.get()) >= KEPT_FINDINGS {
            self.release_oldest_finding();
        }
        state.next_finding.set(state.next_finding.get().wrapping_add(1));
        state.retaining_findings.set(state.retaining_findings.get().saturating_add(1));
        let (finding, _) = state.finding(0);
        finding.address.set(address);
        finding.size.set(0);
        finding.origin.set(self.retain(taken).encode());
        finding.freed_by.set(self.retain(freed).encode());
    }

    /// Logs and counts a bug.
    #[cold]
    #[inline(never)]
    pub(super) fn report(self, kind: FaultKind, address: usize, origins: Origins) {
        self.add_finding(address, origins);
        self.log().record_uncounted(kind, address);
        self.debug().bugs.set((self.debug().bugs_found() as u32 + 1).min(Word::<Ecc>::MAX));
    }

    /// As `report`, for a live block of a known size.
    #[cold]
    #[inline(never)]
    pub(super) fn report_sized(self, kind: FaultKind, address: usize, origin: Origin, size: usize) {
        self.report(kind, address, Origins::of_live(origin));
        self.debug().finding(0).0.size.set(size.wrapping_add(1));
    }

    /// Gives the log's latest faults, oldest first, their origins.
    pub(super) fn add_origins(self, faults: &mut [Fault]) {
        let mut findings = (0..KEPT_FINDINGS).map(|age| self.debug().finding(age));
        for fault in faults.iter_mut().rev() {
            if fault.kind().has_origins()
                && let Some((finding, ticket)) =
                    findings.find(|it| it.0.address.get() == fault.address())
            {
                let Origins { taken, freed } = finding.origins();
                let has_stack = taken.max(freed) >= Origin::LOST;
                *fault = match (self.debug().line_of(taken), D::STACK_SOURCE) {
                    (Some(line), _) if !has_stack => fault.with_line(line),
                    // A target without stacks says so.
                    (_, Some(source)) if has_stack || WHY_NO_STACKS.is_some() => {
                        fault.with_ticket(ticket, source)
                    }
                    _ => *fault,
                };
            }
        }
    }
}

/// The origins and the size of a fault's block, unless newer findings have taken its place.
fn details<D: LayerOptions>(fault: Fault) -> (Origins, Option<usize>) {
    let is_it = |&(it, ticket): &(&Finding, u32)| {
        ticket == fault.ticket() && it.address.get() == fault.address()
    };
    lock(Set::<D>::new(), |locked| {
        let finding = (0..KEPT_FINDINGS).map(|age| locked.debug().finding(age)).find(is_it);
        finding.map_or((Origins::UNKNOWN, None), |(it, _)| {
            (it.origins(), it.size.get().checked_sub(1))
        })
    })
}

fn blame<D: LayerOptions>(fault: Fault) -> Blame {
    let (Origins { taken, freed }, _) = details::<D>(fault);
    let caller = lock(Set::<D>::new(), |locked| locked.debug().line_of(taken));
    Blame { caller, stack: taken.stack_id(), freed_by: freed.stack_id() }
}

fn describe<D: LayerOptions>(fault: Fault, sink: Sink<'_>) {
    let (Origins { taken, freed }, size) = details::<D>(fault);
    if let Some(size) = size {
        sink(Piece::Decimal(size));
        sink(Piece::Text(" B, "));
    }
    sink(Piece::Text("from "));
    match fault.caller() {
        Some(line) => {
            [Piece::Text(line.file()), Piece::Text(":"), Piece::Decimal(line.line() as usize)]
                .into_iter()
                .for_each(&mut *sink)
        }
        None => taken.describe(stack_of::<D>, sink),
    }
    if freed >= Origin::LOST {
        sink(Piece::Text(", freed by "));
        freed.describe(stack_of::<D>, sink);
    }
}

/// The value of `LayerOptions::STACK_SOURCE`'s static.
#[doc(hidden)]
pub const fn stack_source<D: LayerOptions>() -> StackSource {
    StackSource { blame: blame::<D>, stack: stack_of::<D>, describe: describe::<D> }
}
