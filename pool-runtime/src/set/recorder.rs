//! `record`: numbering a set's calls, and handing them to the user's hook as `Record`s.

#![forbid(unsafe_code)]

use core::{alloc::Layout, cell::Cell, ptr::NonNull};

use super::{Class, Declaration, Set, debug};
use crate::{
    Record,
    ecc::code::Code,
    heap::{Bodies, FitKind},
    owner::lock,
    record::{self, DeclaredClass, DeclaredSet, Flags, Kind, SetId},
    reentry::unless_inside,
    request::{Places, Request},
    route::Change,
};

#[repr(C)]
pub(super) struct Recorder {
    next_number: Cell<u32>,
    has_started: Cell<u8>,
    in_hook: Cell<u8>,
    _as_its_neighbours: [usize; 0],
}

impl<D: Declaration> Set<D> {
    pub(super) const RECORDS: bool = D::OUTLINE.options.record.is_some();

    const ID: SetId = match D::OUTLINE.options.record {
        Some(recorded) => SetId::of(recorded.module),
        None => SetId::of(""),
    };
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

fn tell_of_set<D: Declaration>() {
    D::record(Record::new(Set::<D>::ID, 0, Kind::Set(const { declared_set::<D>() })));
    for class in Class::<D>::all() {
        let declared = DeclaredClass {
            name: class.name(),
            block_size: class.block_size() as u32,
            count: class.plan().shape.count() as u16,
            align: class.plan().align,
            reserve: class.reserve() as u16,
        };
        D::record(Record::new(Set::<D>::ID, class.position() as u32, Kind::Class(declared)));
    }
}

/// The calls that the hook makes itself get no number and no record.
fn emit<D: Declaration>(kind: Kind) {
    let set = Set::<D>::new();
    unless_inside(
        set,
        |locked| Some(&locked.recorder()?.in_hook),
        || {
            let (number, has_started) = lock(set, |locked| {
                let Recorder { next_number, has_started, .. } = locked.recorder()?;
                Some((
                    next_number.replace(next_number.get().wrapping_add(1)),
                    has_started.replace(1),
                ))
            })?;
            if has_started == 0 {
                tell_of_set::<D>();
            }
            D::record(Record::new(Set::<D>::ID, number, kind));
            Some(())
        },
    );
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
            emit::<D>(Kind::Alloc { address: block.addr().get(), request });
        }
        Change::Refused { home, size, align, .. } => {
            emit::<D>(Kind::Refusal(asked(home, (size, align), request)));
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
    emit::<D>(Kind::Resize { old_address, address: block.addr().get(), request });
}

pub(super) fn freed<D: Declaration>(address: usize) {
    emit::<D>(Kind::Free { address });
}

pub(super) fn reset<D: Declaration>() {
    emit::<D>(Kind::Reset);
}

pub(super) fn region_added<D: Declaration>(address: usize, bytes: usize) {
    emit::<D>(Kind::Region { address, bytes });
}
