//! A class, by its position among a set's sorted ones.

use core::{alloc::Layout, marker::PhantomData, ptr::NonNull};

use super::{Declaration, Set, Supplier, control::ClassState};
use crate::{
    AllocError,
    ecc::seal::UNIT_BYTES,
    layout::plan::{ClassPlan, largest_align},
    layout::routing,
    owner::{Locked, lock},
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
            #[allow(dead_code, reason = "not every body needs it")]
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
    pub(crate) const COUNT: usize = D::CLASSES.len();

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
        let mut next = Self::at(0);
        while let Some(class) = next
            && !class.plan().fits(size, align)
        {
            next = class.next();
        }
        next
    }

    /// As `for_request`, where the layout is known only at run time.
    #[inline]
    pub(crate) fn preferred_for(layout: Layout) -> Option<Self> {
        if Self::any_aligned_for(layout) {
            return_for_class!(|POSITION, class| class.fits(layout) => Self::at(POSITION));
        }
        None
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

    /// Whether a request whose smallest class is `preferred` may have one of this class's blocks.
    #[inline]
    pub(crate) const fn serves(self, preferred: Self, layout: Layout) -> bool {
        self.fits(layout)
            && (D::OUTLINE.options.spill || self.block_size() == preferred.block_size())
    }

    /// Whether, with every block free, a request by size that prefers this class would get a declared one.
    pub(crate) const fn has_unreserved_blocks_for(self, layout: Layout) -> bool {
        let mut next = Some(self);
        while let Some(class) = next
            && !(class.serves(self, layout) && class.count() > class.reserve())
        {
            next = class.next();
        }
        next.is_some()
    }

    /// Whether a wait by size that prefers this class can ever end.
    pub(crate) const fn can_be_waited_for(self, layout: Layout) -> bool {
        Set::<D>::HAS_HEAP || self.has_unreserved_blocks_for(layout)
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
        self.plan().block_size as usize
    }

    /// What the class's pools are made of: its blocks with their margins.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) const fn strides(self) -> &'static Shape {
        &self.plan().strides
    }

    /// How many blocks were declared.
    #[inline(always)]
    pub(crate) const fn count(self) -> u32 {
        self.strides().count()
    }

    /// As much of a layout of words as a block has room for.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn at_most(self, layout: Layout) -> Layout {
        let size = routing::buffer_bytes(layout.size(), self.block_size());
        // SAFETY: it is no larger than a layout with this alignment.
        unsafe { Layout::from_size_align_unchecked(size, layout.align()) }
    }

    /// The error of a request that preferred this class.
    #[inline(always)]
    pub(super) fn exhausted(self) -> AllocError {
        AllocError::Exhausted { class: Some(self.name()) }
    }

    /// How many free blocks a request by size leaves.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) const fn reserve(self) -> u32 {
        if const { D::OUTLINE.has_reserves } { self.plan().reserve as u32 } else { 0 }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn name(self) -> &'static str {
        if self.position < D::NAMES.len() { D::NAMES[self.position] } else { "" }
    }

    /// How far a block lies into its stride.
    const INSET: usize = D::OUTLINE.options.margins.front_bytes;

    /// # Safety
    ///
    /// The class has that block.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) unsafe fn block(self, index: u32) -> NonNull<u8> {
        debug_assert!(index < self.count());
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
    pub(crate) const fn is_only_source(position: usize) -> bool {
        !Set::<D>::HAS_HEAP
            && match (Self::at(position), Self::at(position + 1)) {
                (Some(class), Some(next)) => {
                    !D::OUTLINE.options.spill && next.block_size() != class.block_size()
                }
                _ => true,
            }
    }

    pub(crate) const EACH_IS_ONLY_SOURCE: bool = {
        let mut position = 0;
        while position < D::CLASSES.len() && Self::is_only_source(position) {
            position += 1;
        }
        position == D::CLASSES.len() && !Set::<D>::HAS_HEAP
    };

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn state<'l>(self, locked: Locked<'l, Set<D>>) -> &'l ClassState<D::Protection> {
        // SAFETY: there is a state for each class.
        unsafe { &*locked.classes().as_ptr().add(self.position) }
    }

    /// For a request that preferred this class, and was served elsewhere.
    #[inline(always)]
    pub(super) fn count_overflow(self) {
        lock(Set::<D>::new(), |locked| {
            // SAFETY: there is a count for each class.
            unsafe { &*locked.overflowed().as_ptr().add(self.position) }.count_one_unchecked();
        });
    }

    /// How many there have been. The count is repaired if need be.
    #[inline]
    pub(super) fn overflows(self, locked: Locked<'_, Set<D>>) -> usize {
        locked.overflowed().get(self.position()).map_or(0, |it| it.count(locked.log()) as usize)
    }

    /// The declared blocks.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn pool<'l>(self, locked: Locked<'l, Set<D>>) -> LockedPool<'l, D::Protection> {
        // SAFETY: the plan gave each class its own blocks and tags.
        unsafe {
            let tags = Set::<D>::TAGS.add(self.plan().first_tag as usize);
            LockedPool::new(
                &self.state(locked).list,
                self.strides(),
                self.blocks(),
                tags,
                locked.log(),
            )
        }
    }

    /// A declared block, unless that takes a repair. A request that is not `by_name` leaves the reserve.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn pop(self, locked: Locked<'_, Set<D>>, by_name: bool) -> Option<NonNull<u8>> {
        let pool = self.pool(locked);
        if const { D::OUTLINE.has_reserves }
            && !by_name
            && self.reserve() > 0
            && !pool.has_more_free_than(self.reserve())
        {
            return None;
        }
        D::Supplier::pop(&pool)
    }

    /// As `pop`, with repairs.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn allocate(self, locked: Locked<'_, Set<D>>, by_name: bool) -> Option<NonNull<u8>> {
        let pool = self.pool(locked);
        if const { D::OUTLINE.has_reserves } && !by_name && self.reserve() > 0 {
            pool.repair();
            if !pool.has_more_free_than(self.reserve()) {
                return None;
            }
        }
        D::Supplier::from_pool(&pool)
    }

    /// The length of one of a block's units. Only the last may be short.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn unit_words(self, unit: usize) -> usize {
        self.block_size().saturating_sub(unit * UNIT_BYTES).min(UNIT_BYTES) / size_of::<u32>()
    }

    /// # Safety
    ///
    /// The set seals, and the class has that unit. Its bytes are touched as `LockedPool::unit` allows.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) unsafe fn unit<'l>(
        self,
        locked: Locked<'l, Set<D>>,
        index: u32,
        unit: u32,
    ) -> Unit<'l, D::Protection> {
        // SAFETY: the check words are laid out as the tags are, and the block lies inside its stride.
        unsafe {
            let check_words = D::CHECK_WORDS.cast().add(self.plan().first_tag as usize);
            let whole = self.pool(locked).unit((index, unit), check_words, Set::<D>::REPAIRS);
            if Self::INSET > 0 {
                whole.inset(Self::INSET, self.unit_words(unit as usize) * size_of::<u32>())
            } else {
                whole
            }
        }
    }

    /// As `Unit::restore_tag`, for the tag at `slot` if there is one. Without `ecc = burst` it does not
    /// even link the check words.
    #[inline]
    pub(super) fn restore_tag(self, locked: Locked<'_, Set<D>>, slot: u32) -> bool {
        if const { !Set::<D>::REPAIRS_BURSTS } {
            return false;
        }
        let count = self.count().max(1);
        // SAFETY: the set seals, and the class has that unit.
        (slot as usize) < self.strides().tags()
            && unsafe { self.unit(locked, slot % count, slot / count).restore_tag() }
    }
}
