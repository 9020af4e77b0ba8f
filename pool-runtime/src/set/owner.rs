//! A set as the cores see it: its lock, its classes and its heap.

use core::{marker::PhantomData, ptr::NonNull};

use super::{
    Declaration, Set,
    plan::{ClassPlan, position_for},
};
use crate::{
    Event,
    code::{Journal, Owner, address_of},
    heap::{HeapOwner, RegionLink, Span, Totals},
    pool::LockedPool,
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

/// One of a set's classes.
pub(crate) struct Class<D> {
    /// Below the count of classes.
    position: usize,
    set: PhantomData<fn() -> D>,
}

impl<D> Clone for Class<D> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<D> Copy for Class<D> {}

impl<D: Declaration> Class<D> {
    #[inline(always)]
    pub(crate) const fn at(position: usize) -> Option<Self> {
        if position < D::CLASSES.len() { Some(Self { position, set: PhantomData }) } else { None }
    }

    #[inline(always)]
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        (0..D::CLASSES.len()).map(|position| Self { position, set: PhantomData })
    }

    /// The smallest class that fits.
    #[inline(always)]
    pub(crate) const fn for_request(size: usize, align: usize) -> Option<Self> {
        match position_for(D::CLASSES, size, align) {
            Some(position) => Some(Self { position, set: PhantomData }),
            None => None,
        }
    }

    /// The class whose declared blocks hold `address`.
    #[inline(always)]
    pub(crate) fn holding(address: usize) -> Option<Self> {
        if address.wrapping_sub(D::storage().addr().get()) >= D::OUTLINE.class_bytes {
            return None;
        }
        Self::all().find(|class| class.holds(address))
    }

    #[inline(always)]
    pub(crate) const fn position(self) -> usize {
        self.position
    }

    #[inline(always)]
    pub(crate) const fn plan(self) -> &'static ClassPlan {
        // SAFETY: the position is below the count of classes.
        unsafe { &*D::CLASSES.as_ptr().add(self.position) }
    }

    #[inline(always)]
    pub(crate) const fn block_size(self) -> usize {
        self.plan().shape.block_size()
    }

    #[inline(always)]
    pub(crate) fn name(self) -> &'static str {
        D::NAMES.get(self.position).copied().unwrap_or_default()
    }

    #[inline(always)]
    pub(crate) fn blocks(self) -> NonNull<u8> {
        // SAFETY: the plan put the class's blocks there.
        unsafe { D::storage().cast().add(self.plan().offset as usize) }
    }

    #[inline(always)]
    pub(crate) fn holds(self, address: usize) -> bool {
        address.wrapping_sub(self.blocks().addr().get()) < self.plan().shape.bytes()
    }

    /// Whether a request for this class is only ever served by its declared blocks.
    #[inline(always)]
    pub(crate) const fn stands_alone(self) -> bool {
        !Set::<D>::HAS_HEAP
            && match Self::at(self.position + 1) {
                Some(next) => !D::OUTLINE.options.spill && next.block_size() != self.block_size(),
                None => true,
            }
    }

    /// The declared blocks. `journal` is from this set's lock.
    #[inline(always)]
    pub(crate) fn pool(self, journal: &Journal<D::Protection>) -> LockedPool<'_, D::Protection> {
        let control = D::control();
        // SAFETY: there is a state for each class, and the plan gave each its own blocks and tags.
        unsafe {
            let tags = NonNull::from(control.tags).cast().add(self.plan().first_tag as usize);
            LockedPool::new(
                control.classes.get_unchecked(self.position),
                &self.plan().shape,
                self.blocks(),
                tags,
                journal,
            )
        }
    }
}
