//! Sends a request to the first place that can serve it.

#![forbid(unsafe_code)]

use core::ptr::NonNull;

use super::{Class, Declaration, Set, chunks};
use crate::{
    AllocError, Event,
    code::{Coding, Owner},
    heap,
};

/// Where a block may come from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reach {
    /// Only declared blocks have check bits beside them.
    Declared,
    Anywhere,
}

impl<D: Declaration> Set<D> {
    /// For a size and alignment that are known at compile time. Failure is not counted.
    #[inline(always)]
    pub(crate) fn take_sized(size: usize, align: usize) -> Option<NonNull<u8>> {
        return_for_class!(|POSITION, home| home.plan().fits(size, align) => {
            let mut block = Self::take_from::<POSITION>();
            if !const { Class::<D>::stands_alone_at(POSITION) } && block.is_none() {
                block = Self::take_elsewhere(home, size, align, Reach::Anywhere);
            }
            Self::handed_out(block, size)
        });
        Self::handed_out(Self::take_from_heap(size, align), size)
    }

    /// One copy a class, however many types use it.
    fn take_from<const POSITION: usize>() -> Option<NonNull<u8>> {
        // Any other class is repaired by `take_elsewhere`.
        let mut may_repair = D::Protection::ECC && const { Class::<D>::stands_alone_at(POSITION) };
        loop {
            let block = Self::pop::<POSITION>();
            if block.is_some() || !core::mem::take(&mut may_repair) {
                return block;
            }
            let _ = Self::repair_class(Class::at(POSITION)?, None);
        }
    }

    #[inline(always)]
    fn pop<const POSITION: usize>() -> Option<NonNull<u8>> {
        let class = Class::<D>::at(POSITION)?;
        Self::locked_quietly(
            #[inline(always)]
            |journal| class.pool(journal).take_quickly(),
        )
    }

    /// For a size and alignment that are known only at run time.
    pub(crate) fn take_or_count(size: usize, align: usize) -> Option<NonNull<u8>> {
        #[inline(always)]
        fn from_class<D: Declaration>(size: usize, align: usize) -> Option<NonNull<u8>> {
            return_for_class!(|POSITION, home| home.plan().fits(size, align) => Set::<D>::pop::<POSITION>());
            None
        }
        let block = if D::CLASSES.is_empty() {
            heap::allocate_in_arena(Self::new(), size, align)
        } else {
            from_class::<D>(size, align)
        };
        Self::handed_out(block, size).or_else(|| Self::take_slowly_or_count(size, align))
    }

    #[inline(never)]
    fn take_slowly_or_count(size: usize, align: usize) -> Option<NonNull<u8>> {
        let block = match Class::<D>::for_request(size, align) {
            Some(home) => Self::take_elsewhere(home, size, align, Reach::Anywhere),
            None if D::CLASSES.is_empty() => heap::allocate_anywhere(Self::new(), size, align),
            None => Self::take_from_heap(size, align),
        };
        if block.is_none() {
            Self::refuse(size, align);
        }
        Self::handed_out(block, size)
    }

    #[inline(always)]
    pub(crate) fn handed_out(block: Option<NonNull<u8>>, size: usize) -> Option<NonNull<u8>> {
        block.inspect(|block| D::on_event(Event::Alloc { address: block.addr().get(), size }))
    }

    #[inline(always)]
    fn take_from_heap(size: usize, align: usize) -> Option<NonNull<u8>> {
        #[inline(never)]
        fn shared<D: Declaration>(size: usize, align: usize) -> Option<NonNull<u8>> {
            heap::allocate(Set::<D>::new(), size, align)
        }
        if Self::HAS_HEAP { shared::<D>(size, align) } else { None }
    }

    /// The whole order of places, with repairs: equal classes, their chunks, a new chunk, larger
    /// classes, the heap.
    #[cold]
    #[inline(never)]
    pub(crate) fn take_elsewhere(
        home: Class<D>,
        size: usize,
        align: usize,
        reach: Reach,
    ) -> Option<NonNull<u8>> {
        let take = |class: Class<D>| Self::new().locked(|journal| class.pool(journal).take());
        if const { Class::<D>::all_stand_alone() } {
            return take(home);
        }
        let anywhere = reach == Reach::Anywhere;
        let from_chunks =
            |class| if Self::HAS_CHUNKS && anywhere { chunks::take(class) } else { None };
        let fitting = || {
            Class::<D>::all().skip(home.position()).filter(|class| class.plan().fits(size, align))
        };
        let equal = || fitting().take_while(|class| class.block_size() == home.block_size());
        equal()
            .find_map(take)
            .or_else(|| from_chunks(home))
            .or_else(|| if Self::HAS_CHUNKS && anywhere { chunks::grow(home) } else { None })
            .or_else(|| {
                let larger = fitting().filter(|class| class.block_size() > home.block_size());
                larger
                    .filter(|_| D::OUTLINE.options.spill)
                    .find_map(|class| take(class).or_else(|| from_chunks(class)))
            })
            .or_else(|| if anywhere { Self::take_from_heap(size, align) } else { None })
    }

    /// Why a request got no block.
    #[cold]
    pub(crate) fn explain(size: usize, align: usize) -> AllocError {
        let home = Class::<D>::for_request(size, align);
        if home.is_some() || (Self::HAS_HEAP && heap::could_serve(Self::new(), size, align)) {
            AllocError::Exhausted { class: home.map(Class::name) }
        } else {
            AllocError::TooLarge
        }
    }

    /// Counts and explains a request that got no block.
    #[inline(always)]
    pub(crate) fn refuse(size: usize, align: usize) -> AllocError {
        let home = Class::<D>::for_request(size, align);
        match home {
            Some(home) => Self::count_class_failure(home),
            None if Self::HAS_HEAP && Self::count_heap_failure(size, align) => {}
            None => return AllocError::TooLarge,
        }
        let class = home.map(Class::name);
        D::on_event(Event::Exhausted { class, size });
        AllocError::Exhausted { class }
    }

    #[cold]
    #[inline(never)]
    fn count_class_failure(class: Class<D>) {
        Self::new().locked(
            #[inline(always)]
            |journal| class.pool(journal).count_failure(),
        );
    }

    /// Returns whether the heap could ever serve the request. If not, nothing is counted.
    #[cold]
    #[inline(never)]
    fn count_heap_failure(size: usize, align: usize) -> bool {
        let possible = heap::could_serve(Self::new(), size, align);
        if possible {
            heap::count_failure(Self::new());
        }
        possible
    }
}
