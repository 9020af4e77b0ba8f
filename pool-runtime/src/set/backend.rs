//! The core of a set, as the innermost `Layer`.
//!
//! Allocating and freeing each have a common case, which is in line and takes one lock. It gives up with
//! nothing changed on a full class, on damage or on a bad pointer, and leaves those to `search` or `free`.

use core::{alloc::Layout, num::NonZero, ptr::NonNull};

use super::{
    BlockInfo, Class, Declaration, FreeHint, Layer, Notice, Purpose, Request, Set, Supplier, free,
    maintenance, search, waiting,
};
use crate::{
    Fault, FreeError,
    heap::{Miss, Resized, Resume, Shortage},
    owner::{Locked, lock},
    platform::hint::cold,
    report::status::Faults,
    scrub::Scrubber,
};

/// Classes, chunks, a heap and waiters, with no layer around them.
#[doc(hidden)]
pub enum Core {}

// SAFETY: each block is from a class that fits the layout, or from the heap.
unsafe impl<D: Declaration> Layer<D> for Core {
    type Inner = Self;
    type State = ();
    const STATE_WORDS: usize = 0;
    const IS_CORE: bool = true;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn allocate(request: Request<D>) -> Result<NonNull<u8>, Shortage> {
        let Request { layout, preferred, allowed, purpose, caller } = request;
        let Miss(resume, layout) = match purpose {
            Purpose::Move => return search::search(request, Resume::START),
            Purpose::New if D::Supplier::IS_DIRECT => match allocate_at_once(request) {
                Ok(block) => return Ok(block),
                Err(miss) => miss,
            },
            _ => Miss::of(layout),
        };
        // This only lays the caller out. What it calls is built for speed.
        cold();
        search::search_or_refuse(resume, layout, preferred, allowed, purpose, caller)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn free(block: NonNull<u8>, hint: FreeHint<D>) -> Result<(), FreeError> {
        // SAFETY: the block is given up, the hint is true, and an error has the block's own address.
        unsafe {
            if let Err(address) = free::free_at_once(block.addr(), hint) {
                cold();
                free::free_or_refuse::<D>(NonZero::new_unchecked(address))?;
            }
        }
        if Set::<D>::HAS_WAITERS && !hint.is_moved() {
            waiting::wake::<D>();
        }
        Ok(())
    }

    #[inline]
    unsafe fn describe(block: NonNull<u8>) -> Result<BlockInfo<D>, FreeError> {
        if let Some(found) = Set::<D>::describe_in_class(block) {
            return found;
        } else if !Set::<D>::HAS_HEAP {
            return Err(FreeError::Foreign);
        }
        // SAFETY: the word in front of the pointer may be read.
        let Resized { old, old_capacity, .. } = unsafe { Set::<D>::heap().describe(block.addr()) }?;
        Ok(BlockInfo { start: old, capacity: Set::<D>::whole_lines(old_capacity), class: None })
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn resize_in_place(block: NonNull<u8>, layout: Layout) -> Result<Resized, FreeError> {
        if let Some(found) = Set::<D>::describe_in_class(block) {
            let BlockInfo { start, capacity, .. } = found?;
            let fits = layout.size() <= capacity && block.addr().get() & (layout.align() - 1) == 0;
            let new = if fits { Some(start) } else { None };
            return Ok(Resized { old: start, old_capacity: capacity, new });
        } else if !Set::<D>::HAS_HEAP {
            return Err(FreeError::Foreign);
        }
        // SAFETY: the caller gives up the bytes past the new size.
        let mut resized = unsafe {
            match Set::<D>::in_lines(layout) {
                Some(lines) => Set::<D>::heap().resize(block.addr(), lines.size(), lines.align()),
                None => Set::<D>::heap().describe(block.addr()),
            }
        };
        if let Ok(Resized { old_capacity, .. }) = &mut resized {
            *old_capacity = Set::<D>::whole_lines(*old_capacity);
        }
        resized
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn finish_resize(origin: Resized, _: NonNull<u8>, _: Request<D>) {
        if origin.new.is_none() {
            // SAFETY: the old block is live, and is given up. A refusal is counted.
            let _ = unsafe { Set::<D>::free_anywhere(origin.old, true) };
        }
        if Set::<D>::HAS_WAITERS {
            waiting::wake::<D>();
        }
    }

    #[inline(always)]
    fn make_room(_: Layout) -> bool {
        false
    }

    #[inline(always)]
    fn notify(_: Notice<D>) {}

    #[inline(always)]
    unsafe fn set_sealed(_: Class<D>, _: u32, _: bool) {}

    unsafe fn reset() {
        // SAFETY: every block is given up, and no other call is running.
        unsafe { maintenance::reset::<D>() };
    }

    #[inline(always)]
    fn check() -> Result<(), Fault> {
        maintenance::check::<D>()
    }

    #[inline(always)]
    fn scrub(scrubber: &mut Scrubber<Set<D>>) {
        maintenance::scrub(scrubber);
    }

    #[inline(always)]
    fn annotate(_: Locked<'_, Set<D>>, _: &mut Faults) {}
}

/// A declared block of the preferred class, or if there is no such class, one from the arena.
#[cfg_attr(not(debug_assertions), inline(always))]
fn allocate_at_once<D: Declaration>(request: Request<D>) -> Result<NonNull<u8>, Miss> {
    let Request { layout, allowed, .. } = request;
    if const { !D::CLASSES.is_empty() }
        && let Some(class) = request.preferred
    {
        let block = lock(
            Set::new(),
            #[cfg_attr(not(debug_assertions), inline(always))]
            |locked| Class::pop(class, locked, allowed.is_by_name()),
        );
        if let Some(block) = block {
            return Ok(block);
        }
    } else if Set::<D>::HAS_HEAP && allowed.has_heap() {
        if const { D::OUTLINE.options.align == 1 } {
            return Set::<D>::heap().allocate_at_once(layout);
        } else if let Some(lines) = Set::<D>::in_lines(layout) {
            let block = Set::<D>::heap().allocate_at_once(lines);
            return block.map_err(|Miss(resume, _)| Miss(resume, layout));
        }
    }
    Err(Miss::of(layout))
}
