//! A set as the cores see it: its lock and its heap.

use core::ptr::NonNull;

use super::{Declaration, Set};
use crate::{
    Event,
    code::{Journal, Owner, address_of},
    heap::{HeapOwner, RegionLink, Span, Totals},
};

impl<D: Declaration> Set<D> {
    pub(crate) const HAS_HEAP: bool = D::OUTLINE.heaps > 0;
    pub(super) const HAS_CHUNKS: bool = D::OUTLINE.chunks > 0;

    /// Locks, and leaves any faults that `f` finds for a later `announce`.
    #[inline(always)]
    pub(crate) fn locked_quietly<R>(f: impl FnOnce(&Journal<D::Protection>) -> R) -> R {
        let journal = D::control().journal;
        D::with_lock(
            address_of(journal),
            #[inline(always)]
            || f(journal),
        )
    }

    /// Tells the hook of the faults that it has not seen.
    #[inline(always)]
    pub(crate) fn announce() {
        #[cold]
        fn drain<D: Declaration>() {
            while let Some(fault) = Set::<D>::locked_quietly(Journal::take_unannounced) {
                D::on_event(Event::Fault(fault));
            }
        }
        if D::OUTLINE.options.has_hook {
            drain::<D>();
        }
    }
}

impl<D: Declaration> Owner for Set<D> {
    type Protection = D::Protection;

    #[inline(always)]
    fn locked<R>(self, f: impl FnOnce(&Journal<D::Protection>) -> R) -> R {
        let (result, found_faults) = Self::locked_quietly(
            #[inline(always)]
            |journal| (f(journal), D::OUTLINE.options.has_hook && journal.has_unannounced()),
        );
        if found_faults {
            Self::announce();
        }
        result
    }
}

/// Only for a set that has a heap.
impl<D: Declaration> HeapOwner for Set<D> {
    type Fit = D::Fit;
    const LINE_BYTES: usize = D::OUTLINE.options.align;

    #[inline(always)]
    fn totals(&self) -> &Totals<D::Protection> {
        &D::control().totals[0]
    }

    #[inline(always)]
    fn first_added(&self) -> &RegionLink<D::Protection> {
        &D::control().first_added[0]
    }

    #[inline(always)]
    fn arena(&self) -> Option<Span<D::Protection>> {
        let control = NonNull::from(D::control().arena_words).cast();
        // SAFETY: the plan put the arena there, and sized the zeroed control words for it.
        let span = || unsafe {
            Span::new(
                D::storage().cast().add(D::OUTLINE.arena_offset),
                D::OUTLINE.arena_bytes as u32,
                control,
            )
        };
        (D::OUTLINE.arena_bytes > 0).then(span)
    }
}
