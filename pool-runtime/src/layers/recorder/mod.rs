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
        mod firmware;
        mod visit;
        use firmware as turns;
    }
}

use core::{cell::Cell, marker::PhantomData, ptr::NonNull};

use scopeguard::ScopeGuard;

use self::{backlog::Backlog, turns::submit};
use super::{
    accounts::recorded_account,
    debug,
    options::{AccountSpec, LayerOptions, find_state},
};
use crate::{
    FreeError, Record,
    heap::{FitKind, Resized, Shortage},
    layout::routing::Sources,
    owner::lock,
    report::record::{Asked, DeclaredClass, DeclaredSet, Flags, Kind, SetId, Source},
    set::{Class, Form, FreeHint, Layer, Notice, Purpose, Request, Set},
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
pub(crate) struct Recorder {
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
fn with_recorder<D: LayerOptions, R: Default>(f: impl FnOnce(&Recorder) -> R) -> R {
    let Some(recorder) = (const { find_state::<D, Recorder>(D::RECORDER_AT) }) else {
        return R::default();
    };
    // SAFETY: the recorder is made of cells, and the lock that guards it is held.
    lock(Set::<D>::new(), |_| f(unsafe { recorder.as_ref() }))
}

impl<D: LayerOptions> Set<D> {
    /// Hands the `record` hook the records that still wait. Without `record` it does nothing.
    ///
    /// With the feature `defmt`, a global allocator's records wait while interrupts are masked, as a
    /// frame may be open. They go out with its next call outside a critical section. If there may
    /// be none, call this from the idle loop or at the end of a run, but not from inside a `Format`.
    #[inline]
    pub fn flush_records() {
        if D::RECORDED.is_some() {
            turns::flush::<D>();
        }
    }
}

const fn module<D: LayerOptions>() -> &'static str {
    if let Some(recorded) = D::RECORDED { recorded.module } else { "" }
}

const fn declared_set<D: LayerOptions>() -> DeclaredSet {
    let options = D::OUTLINE.options;
    let mut flags = Flags::NONE
        .with(Flags::ECC, options.seals)
        .with(Flags::BURST, options.repairs_bursts)
        .with(Flags::HEAP, options.has_heap)
        .with(Flags::BEST_FIT, matches!(options.fit, FitKind::Best))
        .with(Flags::FIRST_FIT, matches!(options.fit, FitKind::First))
        .with(Flags::SPILL, options.spill)
        .with(Flags::WAIT, options.wait)
        .with(Flags::DEBUG, D::DEBUGS)
        .with(Flags::WIPE, D::WIPES)
        .with(Flags::NO_FILL, !D::DEBUG.fill)
        .with(Flags::FRAMES, D::DEBUG.frames.is_some())
        .with(Flags::STACK_TABLE, D::DEBUG.stack_table.is_some())
        .with(Flags::CONTEXT, D::HAS_TASKS)
        .with_accounts(D::ACCOUNTS.len().saturating_sub(1));
    if let Some(recorded) = D::RECORDED {
        flags = flags
            .with(Flags::SECTION, recorded.has_section)
            .with(Flags::LOCK, recorded.has_lock)
            .with(Flags::C_API, recorded.has_c_api)
            .with(Flags::ON_EVENT, recorded.has_hook)
            .with(Flags::RECLAIM, recorded.reclaims);
    }
    DeclaredSet {
        module: module::<D>(),
        classes: D::CLASSES.len() as u8,
        heap_bytes: options.heap_bytes as u32,
        align: options.align as u32,
        max_chunks: options.max_chunks as u8,
        flags,
        frames: match D::DEBUG.frames {
            Some(frames) => frames as u8,
            None if D::DEBUGS => D::DEBUG.depth() as u8,
            None => 0,
        },
        stack_table_bytes: if let Some(bytes) = D::DEBUG.stack_table { bytes as u32 } else { 0 },
    }
}

/// A run's first lines.
fn tell_of_set<D: LayerOptions>() {
    turns::print::<D>(0, Kind::Set(const { declared_set::<D>() }));
    for class in Class::<D>::all() {
        let declared = DeclaredClass {
            name: class.name(),
            block_size: class.block_size() as u32,
            count: class.count() as u16,
            align: class.plan().align,
            reserve: class.reserve() as u16,
        };
        turns::print::<D>(class.position() as u32, Kind::Class(declared));
    }
    if let [named @ .., _other] = D::ACCOUNTS {
        for (number, &AccountSpec { name, limit }) in (D::CLASSES.len() as u32..).zip(named) {
            turns::print::<D>(number, Kind::Account { name, limit });
        }
    }
}

fn call_hook<D: LayerOptions>(number: u32, kind: Kind) {
    let id = const { SetId::of(module::<D>()) };
    D::record(Record::new(id, number, kind, debug::recorded_stack::<D>));
}

fn asked<D: LayerOptions>(request: Request<D>, size: usize) -> Asked {
    let (waits, form) = (request.purpose == Purpose::Wait, request.form);
    let (source, size) = match (request.allowed.sources, request.preferred, form) {
        (Sources::Named, Some(class), _) => (Source::named(class.position()), size),
        (Sources::All, _, Form::Exact) => {
            (if waits { Source::WAITER } else { Source::ANYWHERE }, size)
        }
        (Sources::All, _, Form::Buffer { optional_bytes }) => (
            if waits { Source::BUFFER_WAITER } else { Source::BUFFER },
            size - usize::from(optional_bytes),
        ),
        _ => (Source::A_CLASS, size),
    };
    let caller = debug::recorded_caller::<D>(request.caller);
    Asked {
        account: recorded_account::<D>(),
        ..Asked::new(size, request.layout.align(), source, caller)
    }
}

/// A free and a resize are recorded while the old block is still the caller's, so that no other call's
/// record of the same address comes first.
#[doc(hidden)]
pub struct RecordLayer<Inner>(PhantomData<Inner>);

// SAFETY: it passes each call on. The recorder is made of cells of integers and raw pointers.
unsafe impl<D: LayerOptions, Inner: Layer<D>> Layer<D> for RecordLayer<Inner> {
    type Inner = Inner;
    type State = Recorder;

    #[inline]
    fn allocate(request: Request<D>) -> Result<NonNull<u8>, Shortage> {
        let block = Inner::allocate(request)?;
        if request.purpose == Purpose::Move {
            return Ok(block);
        }
        let unseen = scopeguard::guard(block, |block| {
            // SAFETY: the hook has panicked, so the block is live and no one has seen it.
            _ = unsafe { Inner::free(block, FreeHint::Unknown, request.caller) };
        });
        submit::<D>(Kind::Alloc {
            address: block.addr().get(),
            request: asked(request, request.layout.size()),
        });
        Ok(ScopeGuard::into_inner(unseen))
    }

    #[inline]
    unsafe fn free(
        block: NonNull<u8>,
        hint: FreeHint<D>,
        caller: D::Caller,
    ) -> Result<(), FreeError> {
        // SAFETY: the block is given up, and the hint is true.
        unsafe {
            if !hint.is_moved() && Inner::describe(block).is_ok() {
                submit::<D>(Kind::Free { address: block.addr().get() });
            }
            Inner::free(block, hint, caller)
        }
    }

    unsafe fn finish_resize(origin: Resized, block: NonNull<u8>, request: Request<D>) {
        let (old_address, address) = (origin.old.addr().get(), block.addr().get());
        submit::<D>(Kind::Resize {
            old_address,
            address,
            request: asked(request, request.layout.size()),
        });
        // SAFETY: the bytes have been copied, so the old block is given up.
        unsafe { Inner::finish_resize(origin, block, request) };
    }

    #[inline(always)]
    fn notify(notice: Notice<D>) {
        Inner::notify(notice);
        match notice {
            Notice::Refused { request, size, shortage: Shortage::OverLimit }
                if const { D::Layers::HAS_LIMITS } =>
            {
                submit::<D>(Kind::OverLimit(asked(request, size)))
            }
            Notice::Refused { request, size, .. } => {
                submit::<D>(Kind::Refusal(asked(request, size)))
            }
            Notice::RegionAdded { address, bytes } => submit::<D>(Kind::Region { address, bytes }),
            Notice::Sealing { address } => {
                submit::<D>(Kind::Seal { address, is_done: Class::<D>::holding(address).is_some() })
            }
            Notice::UsedAsGlobal => with_recorder::<D, _>(|recorder| recorder.is_global.set(true)),
            _ => {}
        }
    }

    unsafe fn reset() {
        submit::<D>(Kind::Reset);
        // SAFETY: every block is given up, and no other call is running.
        unsafe { Inner::reset() };
    }
}
