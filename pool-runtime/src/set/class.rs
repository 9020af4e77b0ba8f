//! A class, by its position among a set's sorted ones.

use core::{marker::PhantomData, ptr::NonNull};

use super::{
    Declaration, Set,
    plan::{ClassPlan, position_for},
};
use crate::{code::Journal, pool::LockedPool};

/// Returns `$body` for the first class that passes `$test`, with `$position` a constant. Where the
/// test is constant too, this folds to that one body, even where loops are not unrolled.
macro_rules! return_for_class {
    (|$position:ident, $class:ident| $test:expr => $body:expr) => {
        return_for_class!(@ $position, $class, $test, $body, 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15
            16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31)
    };
    (@ $position:ident, $class:ident, $test:expr, $body:expr, $($each:literal)*) => {$(
        if const { Class::<D>::at($each).is_some() }
            && let Some($class) = Class::<D>::at($each)
            && $test
        {
            const $position: usize = $each;
            return $body;
        }
    )*};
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
        if Self::any_holds(address) { Self::all().find(|class| class.holds(address)) } else { None }
    }

    #[inline(always)]
    pub(crate) fn any_holds(address: usize) -> bool {
        address.wrapping_sub(D::storage().addr().get()) < D::OUTLINE.class_bytes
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

    pub(crate) const fn stands_alone_at(position: usize) -> bool {
        matches!(Self::at(position), Some(class) if class.stands_alone())
    }

    pub(crate) const fn all_stand_alone() -> bool {
        let mut position = 0;
        while Self::stands_alone_at(position) {
            position += 1;
        }
        position == D::CLASSES.len()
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
