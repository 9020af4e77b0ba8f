//! `record`: numbering a set's calls, and handing them to the user's hook as `Record`s.
//!
//! The hook cannot always be called at once: it may be running, or its printer may be. So every call
//! goes through a backlog, and `turns` decides who empties that, and when.

mod backlog;

pc_or_firmware! {
    {
        mod pc;
        use pc as turns;
    } else {
        mod context;
        mod firmware;
        use firmware as turns;
    }
}

use core::{alloc::Layout, cell::Cell, ptr::NonNull};

use self::{backlog::Backlog, turns::submit};
use super::{Class, Declaration, Set, debug};
use crate::{
    Record,
    ecc::code::Code,
    heap::{Bodies, FitKind},
    owner::lock,
    record::{self, DeclaredClass, DeclaredSet, Flags, Kind, SetId},
    request::{Places, Request},
    route::Change,
};

/// A `bool` that any bits are valid for, and that one flipped bit does not change.
#[repr(transparent)]
struct Flag(Cell<u8>);

impl Flag {
    fn get(&self) -> bool {
        self.0.get() & (self.0.get() >> 4) != 0
    }

    fn set(&self, is_on: bool) {
        self.0.set(if is_on { u8::MAX } else { 0 });
    }

    /// Sets it, and says whether it was clear.
    fn raise(&self) -> bool {
        let was_clear = !self.get();
        self.set(true);
        was_clear
    }
}

/// It starts as zeros.
#[repr(C)]
pub(super) struct Recorder {
    backlog: Backlog,
    turns: turns::State,
    /// Only such a set is called by a printer.
    is_global: Flag,
    has_started: Flag,
    /// Whether the hook has had the set's own line, which no call may get far ahead of.
    has_printed: Flag,
    has_told_of_unrecorded: Flag,
}

impl Recorder {
    fn tell_of_unrecorded(&self, is_guess: bool) {
        if self.has_told_of_unrecorded.raise() {
            self.backlog.push(Kind::Unrecorded { is_guess }, false);
        }
    }
}

/// Runs `f` under the lock. A set without `record` gives the default.
fn with_recorder<D: Declaration, R: Default>(f: impl FnOnce(&Recorder) -> R) -> R {
    lock(Set::<D>::new(), |locked| locked.recorder().map(f)).unwrap_or_default()
}

impl<D: Declaration> Set<D> {
    pub(crate) const RECORDS: bool = D::OUTLINE.options.record.is_some();

    const ID: SetId = match D::OUTLINE.options.record {
        Some(recorded) => SetId::of(recorded.module),
        None => SetId::of(""),
    };

    /// Hands the `record` hook the records that still wait. Without `record` it does nothing.
    ///
    /// With the feature `defmt`, a global allocator's records wait while interrupts are masked, as a
    /// frame may be open. They go out with its next call outside a critical section. If there may
    /// be none, call this from the idle loop or at the end of a run, but not from inside a `Format`.
    #[inline]
    pub fn flush_records() {
        if Self::RECORDS {
            turns::flush::<D>();
        }
    }

    /// `GlobalAlloc` calls this before it takes a block.
    pub(crate) fn note_global_use() {
        with_recorder::<D, _>(|recorder| recorder.is_global.set(true));
    }
}

const fn declared_set<D: Declaration>() -> DeclaredSet {
    let options = D::OUTLINE.options;
    let mut flags = Flags::NONE
        .with(Flags::ECC, options.ecc)
        .with(Flags::BURST, D::Code::HAS_CHECK_WORD)
        .with(Flags::HEAP, options.has_heap)
        .with(Flags::FIRST_FIT, matches!(D::Fit::FIT, FitKind::First))
        .with(Flags::SPILL, options.spill)
        .with(Flags::WAIT, options.wait)
        .with(Flags::DEBUG, options.debug)
        .with(Flags::WIPE, options.wipe)
        .with(Flags::ON_EVENT, options.has_hook)
        .with(Flags::RECLAIM, options.reclaims);
    if let Some(recorded) = options.record {
        flags = flags
            .with(Flags::BEST_FIT, recorded.best_fit)
            .with(Flags::SECTION, recorded.has_section)
            .with(Flags::LOCK, recorded.has_lock)
            .with(Flags::C_API, recorded.has_c_api);
    }
    DeclaredSet {
        classes: D::CLASSES.len() as u8,
        heap_bytes: options.heap_bytes as u32,
        align: options.align as u32,
        max_chunks: options.max_chunks as u8,
        flags,
    }
}

/// A run's first lines.
fn tell_of_set<D: Declaration>() {
    turns::print::<D>(0, Kind::Set(const { declared_set::<D>() }));
    for class in Class::<D>::all() {
        let declared = DeclaredClass {
            name: class.name(),
            block_size: class.block_size() as u32,
            count: class.plan().shape.count() as u16,
            align: class.plan().align,
            reserve: class.reserve() as u16,
        };
        turns::print::<D>(class.position() as u32, Kind::Class(declared));
    }
}

fn call_hook<D: Declaration>(number: u32, kind: Kind) {
    D::record(Record::new(Set::<D>::ID, number, kind));
}

fn asked<D: Declaration>(
    home: Option<Class<D>>,
    (size, align): (usize, usize),
    request: impl Request,
) -> record::Request {
    let source = match (request.reach().places, home) {
        (Places::Named, Some(class)) => record::Source::named(class.position()),
        (Places::All, _) => record::Source::ANYWHERE,
        _ => record::Source::A_CLASS,
    };
    record::Request::new(size, align, source, debug::caller_of::<D>(request))
}

/// Frees and resizes were recorded while the old block was still the caller's.
pub(super) fn observe<D: Declaration>(change: Change<Option<Class<D>>>, request: impl Request) {
    match change {
        Change::Allocated { home, block, layout } => {
            let request = asked(home, (layout.size(), layout.align()), request);
            submit::<D>(Kind::Alloc { address: block.addr().get(), request });
        }
        Change::Refused { home, size, align, .. } => {
            submit::<D>(Kind::Refusal(asked(home, (size, align), request)));
        }
        Change::Freed { .. } | Change::Resized { .. } => {}
    }
}

pub(super) fn resized<D: Declaration>(
    old_address: usize,
    block: NonNull<u8>,
    layout: Layout,
    request: impl Request,
) {
    let request = asked::<D>(None, (layout.size(), layout.align()), request);
    submit::<D>(Kind::Resize { old_address, address: block.addr().get(), request });
}

pub(super) fn freed<D: Declaration>(address: usize) {
    submit::<D>(Kind::Free { address });
}

pub(super) fn reset<D: Declaration>() {
    submit::<D>(Kind::Reset);
}

pub(super) fn region_added<D: Declaration>(address: usize, bytes: usize) {
    submit::<D>(Kind::Region { address, bytes });
}
