//! A class, by its position among a set's sorted ones.

use core::{alloc::Layout, marker::PhantomData, ptr::NonNull};

use super::{
    Declaration, Set, debug, margins,
    memory::ClassState,
    plan::{ClassPlan, largest_align, position_for},
};
use crate::{
    ecc::code::UNIT_BYTES,
    owner::Locked,
    pool::{LockedPool, Shape, Unit},
};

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

    /// What the class's pools are made of: its blocks, and under `debug` their margins too.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) const fn strides(self) -> &'static Shape {
        if Set::<D>::DEBUGS { &D::EXTRAS[self.position].strides } else { &self.plan().shape }
    }

    /// How many free blocks a request by size leaves.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) const fn reserve(self) -> u32 {
        if const { D::OUTLINE.has_reserves } && self.position < D::EXTRAS.len() {
            D::EXTRAS[self.position].reserve as u32
        } else {
            0
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn name(self) -> &'static str {
        if self.position < D::NAMES.len() { D::NAMES[self.position] } else { "" }
    }

    /// How far a block lies into its stride.
    const INSET: usize = if Set::<D>::DEBUGS { margins::HEADER_BYTES } else { 0 };

    /// # Safety
    ///
    /// The class has that block.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) unsafe fn block(self, index: u32) -> NonNull<u8> {
        // SAFETY: so this is inside the class.
        unsafe { self.blocks().add(index as usize * self.strides().block_size() + Self::INSET) }
    }

    /// The index of the declared block that starts at `address`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn index_of(self, address: usize) -> u32 {
        self.strides().index_at((address - self.blocks().addr().get() - Self::INSET) as u32)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn blocks(self) -> NonNull<u8> {
        // SAFETY: the plan put the class's blocks there.
        unsafe { const { D::STORAGE.cast::<u8>() }.add(self.plan().offset as usize) }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn holds(self, address: usize) -> bool {
        address.wrapping_sub(self.blocks().as_ptr().addr()) < self.strides().bytes()
    }

    /// Whether a request by size for the class at `position` is only ever served by its declared blocks.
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
                self.strides(),
                self.blocks(),
                tags,
                locked.log(),
            )
        }
    }

    /// A declared block, with repairs. A request that is not `by_name` leaves the reserve.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn take(self, locked: Locked<'_, Set<D>>, by_name: bool) -> Option<NonNull<u8>> {
        let pool = self.pool(locked);
        if const { D::OUTLINE.has_reserves } && !by_name && self.reserve() > 0 {
            pool.repair();
            if !pool.has_more_free_than(self.reserve()) {
                return None;
            }
        }
        Self::take_from(&pool)
    }

    /// A block from one of the class's pools. Under `debug` it is the start of its stride.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn take_from(pool: &LockedPool<'_, D::Protection>) -> Option<NonNull<u8>> {
        if Set::<D>::DEBUGS { debug::take_stride(pool) } else { pool.take() }
    }

    /// # Safety
    ///
    /// As for `LockedPool::unit`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) unsafe fn unit<'l>(
        self,
        locked: Locked<'l, Set<D>>,
        index: u32,
        unit: u32,
    ) -> Unit<'l, D::Protection, D::Code> {
        // SAFETY: the plan laid the class out for this code, and the block lies inside its stride.
        unsafe {
            let whole = self.pool(locked).unit(index, unit);
            if Set::<D>::DEBUGS {
                let bytes = self.block_size().saturating_sub(unit as usize * UNIT_BYTES);
                whole.inset(Self::INSET, bytes.min(UNIT_BYTES))
            } else {
                whole
            }
        }
    }
}
