//! A class, by its position among a set's sorted ones.

use core::{alloc::Layout, marker::PhantomData, ptr::NonNull};

use super::{
    Declaration, Set,
    memory::ClassState,
    plan::{ClassPlan, largest_align, position_for},
};
use crate::{owner::Locked, pool::LockedPool};

/// Returns `$body` for the first class that passes `$test`, with `$position` a constant. Where the
/// test is constant too, this folds to that one body, even where loops are not unrolled.
macro_rules! return_for_class {
    (|$position:ident, $class:ident| $test:expr => $body:expr) => {
        return_for_class!(@ $position, $class, $test, $body, 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15
            16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31)
    };
    (@ $position:ident, $class:ident, $test:expr, $body:expr, $($each:literal)*) => {$(
        if const { Class::<D>::at($each).is_some() }
            && let Some($class) = const { Class::<D>::at($each) }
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

    #[inline]
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        (0..D::CLASSES.len()).map(|position| Self { position, set: PhantomData })
    }

    #[inline(always)]
    pub(crate) const fn next(self) -> Option<Self> {
        Self::at(self.position.wrapping_add(1))
    }

    /// The smallest class that fits.
    #[inline]
    pub(crate) const fn for_request(size: usize, align: usize) -> Option<Self> {
        match position_for(D::CLASSES, size, align) {
            Some(position) => Some(Self { position, set: PhantomData }),
            None => None,
        }
    }

    /// Asking this first saves asking it of each class, where the layout is not a constant.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) const fn any_aligned_for(layout: Layout) -> bool {
        layout.align() <= const { largest_align(D::CLASSES) }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) const fn fits(self, layout: Layout) -> bool {
        self.plan().fits(layout.size(), layout.align())
    }

    /// Whether a request whose smallest class is `home` may have one of this class's blocks.
    #[inline]
    pub(crate) const fn serves(self, home: Self, layout: Layout) -> bool {
        self.fits(layout) && (D::OUTLINE.options.spill || self.block_size() == home.block_size())
    }

    /// The class whose declared blocks hold `address`.
    #[inline]
    pub(crate) fn holding(address: usize) -> Option<Self> {
        let mut next = if Self::any_holds(address) { Self::at(0) } else { None };
        while let Some(class) = next
            && !class.holds(address)
        {
            next = class.next();
        }
        next
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn any_holds(address: usize) -> bool {
        address.wrapping_sub(D::STORAGE.as_ptr().addr()) < const { D::OUTLINE.class_bytes }
    }

    #[inline(always)]
    pub(crate) const fn position(self) -> usize {
        self.position
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) const fn plan(self) -> &'static ClassPlan {
        // SAFETY: the position is below the count of classes.
        unsafe { &*D::CLASSES.as_ptr().add(self.position) }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) const fn block_size(self) -> usize {
        self.plan().shape.block_size()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn name(self) -> &'static str {
        if self.position < D::NAMES.len() { D::NAMES[self.position] } else { "" }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn blocks(self) -> NonNull<u8> {
        // SAFETY: the plan put the class's blocks there.
        unsafe { const { D::STORAGE.cast::<u8>() }.add(self.plan().offset as usize) }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn holds(self, address: usize) -> bool {
        address.wrapping_sub(self.blocks().as_ptr().addr()) < self.plan().shape.bytes()
    }

    /// Whether a request for the class at `position` is only ever served by its declared blocks.
    pub(crate) const fn is_only_place(position: usize) -> bool {
        !Set::<D>::HAS_HEAP
            && match (Self::at(position), Self::at(position + 1)) {
                (Some(class), Some(next)) => {
                    !D::OUTLINE.options.spill && next.block_size() != class.block_size()
                }
                _ => true,
            }
    }

    pub(crate) const EACH_IS_ONLY_PLACE: bool = {
        let mut position = 0;
        while position < D::CLASSES.len() && Self::is_only_place(position) {
            position += 1;
        }
        position == D::CLASSES.len() && !Set::<D>::HAS_HEAP
    };

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn state<'l>(self, locked: Locked<'l, Set<D>>) -> &'l ClassState<D::Protection> {
        // SAFETY: there is a state for each class.
        unsafe { &*locked.classes().as_ptr().add(self.position) }
    }

    /// The declared blocks.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn pool<'l>(self, locked: Locked<'l, Set<D>>) -> LockedPool<'l, D::Protection> {
        // SAFETY: the plan gave each class its own blocks and tags.
        unsafe {
            let tags = const { D::CONTROL.tags }.add(self.plan().first_tag as usize);
            LockedPool::new(
                &self.state(locked).list,
                &self.plan().shape,
                self.blocks(),
                tags,
                locked.log(),
            )
        }
    }
}
