//! The two statics of a set, and the trait through which the macro hands them to the runtime.

#![allow(missing_docs, reason = "only the macro's expansion uses it")]

use core::{
    cell::{Cell, UnsafeCell},
    fmt::Debug,
    mem::{self, MaybeUninit},
    ptr::NonNull,
};

use super::{
    chunks::{Growth, Slot},
    plan::{ClassPlan, Outline},
    queue::Queue,
};
use crate::{
    ClassStatus, Event, Fit, Protection,
    code::{Journal, Word, scrub::Cursor},
    heap::{RegionLink, Totals},
    pool::PoolState,
};

/// What `#[memory_pools]` implements.
///
/// # Safety
///
/// `CLASSES` and `OUTLINE` are from one `Plan` made for `Protection` and `Fit`. `control` and
/// `storage` always give the same two statics, sized by that plan and used for nothing else.
/// `with_lock` is a `Lock`'s.
pub unsafe trait Declaration: Sized + 'static {
    type Protection: Protection;
    type Fit: Fit;
    type Category: Copy + Eq + Debug + 'static;
    type Classes: Copy + Debug + AsRef<[ClassStatus]> + AsMut<[ClassStatus]>;

    const OUTLINE: Outline;
    const CLASSES: &'static [ClassPlan];
    const NAMES: &'static [&'static str];
    const CATEGORIES: &'static [Self::Category];
    const BLANK_CLASSES: Self::Classes;
    const RAM_BYTES: usize;

    fn position(category: Self::Category) -> usize;
    fn control() -> Parts<Self::Protection>;
    fn storage() -> NonNull<[u8]>;
    /// A function rather than a type, so that the user's lock may be private.
    fn with_lock<R>(address: usize, f: impl FnOnce() -> R) -> R;
    fn on_event(event: Event);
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
> {
    journal: Journal<P>,
    first_added: [RegionLink<P>; HEAPS],
    queues: [Queue<P>; QUEUES],
    slots: [Slot<P>; CHUNKS],
    classes: [PoolState<P>; CLASSES],
    totals: [Totals<P>; HEAPS],
    arena_words: [Word<P>; ARENA_WORDS],
    map: [Word<P>; MAP_WORDS],
    growth: [Growth<P>; GROWING],
    cursor: Cursor<P>,
    tags: [Cell<u16>; TAGS],
}

/// A `Control` without its lengths in the type.
pub struct Parts<P: Protection> {
    #[cfg(feature = "fault-injection")]
    pub(crate) bytes: NonNull<[u8]>,
    pub(super) journal: &'static Journal<P>,
    pub(super) first_added: &'static [RegionLink<P>],
    pub(super) queues: &'static [Queue<P>],
    pub(super) slots: &'static [Slot<P>],
    pub(super) classes: &'static [PoolState<P>],
    pub(super) totals: &'static [Totals<P>],
    pub(super) arena_words: &'static [Word<P>],
    pub(super) map: &'static [Word<P>],
    pub(super) growth: &'static [Growth<P>],
    pub(super) cursor: &'static Cursor<P>,
    pub(super) tags: &'static [Cell<u16>],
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
> Shared<Control<P, CLASSES, TAGS, HEAPS, ARENA_WORDS, CHUNKS, MAP_WORDS, GROWING, QUEUES>>
{
    pub const fn zeroed() -> Self {
        // SAFETY: every field is made of cells of integers and raw pointers.
        unsafe { mem::zeroed() }
    }

    #[inline(always)]
    pub fn parts(&'static self) -> Parts<P> {
        // SAFETY: nothing ever makes a unique reference to the control.
        let control = unsafe { &*self.0.get() };
        Parts {
            #[cfg(feature = "fault-injection")]
            bytes: self.bytes(),
            journal: &control.journal,
            first_added: &control.first_added,
            queues: &control.queues,
            slots: &control.slots,
            classes: &control.classes,
            totals: &control.totals,
            arena_words: &control.arena_words,
            map: &control.map,
            growth: &control.growth,
            cursor: &control.cursor,
            tags: &control.tags,
        }
    }
}

impl<T> Shared<T> {
    #[inline(always)]
    pub fn bytes(&'static self) -> NonNull<[u8]> {
        NonNull::slice_from_raw_parts(NonNull::from(self).cast(), size_of::<T>())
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
