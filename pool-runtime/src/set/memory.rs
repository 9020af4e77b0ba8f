//! The two statics of a set, and the trait through which the macro hands them to the runtime.

#![allow(missing_docs, reason = "only the macro's expansion uses it")]

use core::{
    alloc::Layout,
    cell::{Cell, UnsafeCell},
    fmt::Debug,
    mem::{self, MaybeUninit},
    ptr::NonNull,
};

use super::{
    debug::DebugState,
    plan::{ClassExtras, ClassPlan, Outline},
    queue::Queue,
    recorder::Recorder,
};
use crate::{
    ClassStatus, Event, Fit, Lock, Protection, Record,
    caller::CallerSlot,
    ecc::{FaultLog, Pointer, Word, code::Code},
    heap::{RegionLink, Totals},
    pool::FreeList,
    scrub::Cursor,
};

/// What `#[memory_pools]` implements.
///
/// # Safety
///
/// `CLASSES`, `EXTRAS` and `OUTLINE` are from one `Plan` made for `Protection`, `Code` and `Fit`, which
/// under `debug` is not `BestFit`. `CONTROL` and `STORAGE` are two statics that are sized by that plan
/// and used for nothing else.
pub unsafe trait Declaration: Sized + 'static {
    type Protection: Protection;
    type Code: Code;
    type Fit: Fit;
    type Lock: Lock;
    type Caller: CallerSlot;
    type Category: Copy + Eq + Debug + Send + Sync + 'static;
    type Classes: Copy + Debug + AsRef<[ClassStatus]> + AsMut<[ClassStatus]>;

    const OUTLINE: Outline;
    const CLASSES: &'static [ClassPlan];
    const EXTRAS: &'static [ClassExtras];
    const NAMES: &'static [&'static str];
    const CATEGORIES: &'static [Self::Category];
    const BLANK_CLASSES: Self::Classes;
    const RAM_BYTES: usize;
    const CONTROL: Parts<Self::Protection>;
    const STORAGE: NonNull<[u8]>;

    fn position(category: Self::Category) -> usize;
    fn on_event(event: Event);
    fn record(record: Record);
    fn reclaim(wanted: Layout) -> bool;
}

#[repr(C)]
pub(super) struct ClassState<P: Protection> {
    pub(super) list: FreeList<P>,
    pub(super) failed: Word<P>,
}

/// A place for one chunk.
#[repr(C)]
pub(super) struct Slot<P: Protection> {
    pub(super) start: Pointer<P, u8>,
    /// 0 for a vacant slot. Otherwise twice the class's position plus one, and 1 while it is in the map.
    pub(super) class: Word<P>,
    pub(super) list: FreeList<P>,
}

/// A class's blocks in use in chunks, kept only to know their peak.
#[repr(C)]
pub(super) struct Growth<P> {
    pub(super) used: Word<P>,
    pub(super) peak: Word<P>,
}

/// All of a set's bookkeeping outside its blocks. It starts as zeros, so it is in `.bss`. An option
/// that is off has arrays of length 0. The fields fall in alignment, so there is no padding.
#[repr(C)]
pub struct Control<
    P: Protection,
    const CLASSES: usize,
    const TAGS: usize,
    const HEAPS: usize,
    const ARENA_WORDS: usize,
    const CHUNKS: usize,
    const MAP_WORDS: usize,
    const GROWING: usize,
    const QUEUES: usize,
    const DEBUGGERS: usize,
    const RECORDERS: usize,
    const RECLAIMERS: usize,
> {
    log: FaultLog<P>,
    debug: [DebugState; DEBUGGERS],
    recorder: [Recorder; RECORDERS],
    first_added: [RegionLink<P>; HEAPS],
    queues: [Queue<P>; QUEUES],
    slots: [Slot<P>; CHUNKS],
    classes: [ClassState<P>; CLASSES],
    totals: [Totals<P>; HEAPS],
    arena_words: [Cell<u32>; ARENA_WORDS],
    map: [Word<P>; MAP_WORDS],
    growth: [Growth<P>; GROWING],
    cursor: Cursor<P>,
    tags: [Cell<u16>; TAGS],
    is_reclaiming: [Cell<u8>; RECLAIMERS],
}

/// Where the parts of a `Control` are. Only the set's lock turns these into references.
pub struct Parts<P: Protection> {
    #[cfg(feature = "fault-injection")]
    pub(crate) bytes: NonNull<[u8]>,
    pub(super) log: NonNull<FaultLog<P>>,
    pub(super) debug: NonNull<[DebugState]>,
    pub(super) recorder: NonNull<[Recorder]>,
    pub(super) is_reclaiming: NonNull<[Cell<u8>]>,
    pub(super) first_added: NonNull<RegionLink<P>>,
    pub(super) queues: NonNull<[Queue<P>]>,
    pub(super) slots: NonNull<[Slot<P>]>,
    pub(super) classes: NonNull<[ClassState<P>]>,
    pub(super) totals: NonNull<Totals<P>>,
    pub(super) arena_words: NonNull<u32>,
    pub(super) map: NonNull<[Word<P>]>,
    pub(super) growth: NonNull<[Growth<P>]>,
    pub(super) cursor: NonNull<Cursor<P>>,
    pub(super) tags: NonNull<Cell<u16>>,
}

/// Makes a `Control` shareable. The cell covers its padding too, so that a test may flip any bit.
#[repr(transparent)]
pub struct Shared<T>(UnsafeCell<T>);

// SAFETY: only this crate can reach inside, and it does so only under the set's lock or for a
// block that the caller owns.
unsafe impl<T> Sync for Shared<T> {}

impl<
    P: Protection,
    const CLASSES: usize,
    const TAGS: usize,
    const HEAPS: usize,
    const ARENA_WORDS: usize,
    const CHUNKS: usize,
    const MAP_WORDS: usize,
    const GROWING: usize,
    const QUEUES: usize,
    const DEBUGGERS: usize,
    const RECORDERS: usize,
    const RECLAIMERS: usize,
>
    Shared<
        Control<
            P,
            CLASSES,
            TAGS,
            HEAPS,
            ARENA_WORDS,
            CHUNKS,
            MAP_WORDS,
            GROWING,
            QUEUES,
            DEBUGGERS,
            RECORDERS,
            RECLAIMERS,
        >,
    >
{
    pub const fn zeroed() -> Self {
        // SAFETY: every field is made of cells of integers and raw pointers.
        unsafe { mem::zeroed() }
    }

    pub const fn parts(&'static self) -> Parts<P> {
        macro_rules! part {
            ($field:ident) => {
                // SAFETY: a field of a static is not at address 0.
                unsafe { NonNull::new_unchecked(&raw mut (*self.0.get()).$field) }
            };
        }
        Parts {
            #[cfg(feature = "fault-injection")]
            bytes: self.bytes(),
            log: part!(log),
            debug: part!(debug),
            recorder: part!(recorder),
            is_reclaiming: part!(is_reclaiming),
            first_added: part!(first_added).cast(),
            queues: part!(queues),
            slots: part!(slots),
            classes: part!(classes),
            totals: part!(totals).cast(),
            arena_words: part!(arena_words).cast(),
            map: part!(map),
            growth: part!(growth),
            cursor: part!(cursor),
            tags: part!(tags).cast(),
        }
    }
}

impl<T> Shared<T> {
    pub const fn bytes(&'static self) -> NonNull<[u8]> {
        // SAFETY: a static is not at address 0.
        NonNull::slice_from_raw_parts(
            unsafe { NonNull::new_unchecked(self.0.get()) }.cast(),
            size_of::<T>(),
        )
    }
}

/// The blocks and the arena. Nothing depends on what they hold at start-up.
#[repr(C)]
pub struct Storage<const BYTES: usize, const ALIGN: usize>
where
    Align<ALIGN>: Alignment,
{
    align: [<Align<ALIGN> as Alignment>::Type; 0],
    bytes: [u8; BYTES],
}

impl<T> Shared<MaybeUninit<T>> {
    pub const fn uninit() -> Self {
        Self(UnsafeCell::new(MaybeUninit::uninit()))
    }
}

/// Turns a computed alignment into a type, as `repr(align)` takes only literals.
pub struct Align<const BYTES: usize>;

pub trait Alignment {
    type Type;
}

macro_rules! alignments {
    ($($bytes:literal)*) => {$(
        const _: () = {
            #[repr(align($bytes))]
            pub struct Aligned;

            impl Alignment for Align<$bytes> {
                type Type = Aligned;
            }
        };
    )*};
}

alignments!(4 8 16 32 64 128 256 512 1024 2048 4096 8192 16384 32768 65536);
