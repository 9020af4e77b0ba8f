//! The core of a set, as the innermost `Layer`.
//!
//! Allocating and freeing each have a common case, which is in line and takes one lock. It gives up with
//! nothing changed on a full class, on damage or on a bad pointer, and leaves those to `search` or `free`.

use core::{alloc::Layout, num::NonZero, ptr::NonNull};

use super::{
    BlockInfo, Class, Declaration, FreeHint, Layer, Notice, Purpose, Request, Room, Set, Supplier,
    free, maintenance, search, waiting,
};
use crate::{
    AccountStatus, Fault, FreeError,
    ecc::Coding,
    heap::{Miss, Resized, Resume, Shortage},
    owner::{Locked, lock},
    platform::hint::{HAS_SHORTCUTS, cold},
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
    const HAS_LIMITS: bool = false;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn allocate(request: Request<D>) -> Result<NonNull<u8>, Shortage> {
        #[cfg(feature = "fault-injection")]
        if let Some(shortage) = super::failures::refuses(request) {
            return Err(shortage);
        }
        match request.purpose {
            Purpose::Move => allocate_for_move(request),
            _ => allocate_new(request),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn free(block: NonNull<u8>, hint: FreeHint<D>, _: D::Caller) -> Result<(), FreeError> {
        // SAFETY: the block is given up, the hint is true, and an error has the block's own address.
        unsafe {
            if !HAS_SHORTCUTS {
                free::free_or_refuse::<D>(block.addr())?;
            } else if let Err(address) = free::free_at_once(block.addr(), hint) {
                cold();
                match hint {
                    FreeHint::ForClass(_) if !D::Protection::ECC => {
                        free::free_misplaced::<D>(address)
                    }
                    _ => free::free_or_refuse::<D>(NonZero::new_unchecked(address))?,
                }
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
        if let Some(outcome) = resize_in_class::<D>(block, layout) {
            outcome
        } else if Set::<D>::HAS_HEAP {
            // SAFETY: the caller gives up the bytes past the new size.
            unsafe { resize_in_heap::<D>(block, layout) }
        } else {
            Err(FreeError::Foreign)
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn finish_resize(origin: Resized, _: NonNull<u8>, request: Request<D>) {
        if !origin.is_in_place() {
            // SAFETY: the old block is live, and is given up. A refusal is counted.
            let _ = unsafe { Set::<D>::free_for(origin.old, true, request.caller) };
        }
        if Set::<D>::HAS_WAITERS {
            waiting::wake::<D>();
        }
    }

    #[inline(always)]
    unsafe fn move_block(
        _: NonNull<u8>,
        _: &Request<D>,
        allocate: impl FnOnce() -> Result<NonNull<u8>, Shortage>,
    ) -> Result<NonNull<u8>, Shortage> {
        allocate()
    }

    #[inline(always)]
    fn read_accounts(_: &mut [AccountStatus]) {}

    #[inline(always)]
    fn make_room(_: Layout) -> Room {
        Room::NotAsked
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

#[cfg_attr(not(debug_assertions), inline(always))]
fn allocate_new<D: Declaration>(request: Request<D>) -> Result<NonNull<u8>, Shortage> {
    let Request { layout, preferred, allowed, purpose, caller, .. } = request;
    let Miss(resume, layout) = match purpose {
        Purpose::New if const { HAS_SHORTCUTS } => match allocate_at_once(request) {
            Ok(block) => return Ok(block),
            Err(miss) => miss,
        },
        _ => Miss::of(layout),
    };
    // This only lays the caller out. What it calls is built for speed.
    cold();
    search::search_or_refuse(resume, layout, preferred, allowed, purpose, caller)
}

/// A failure is no refusal yet, as the block may find room where it is.
#[cfg_attr(not(debug_assertions), inline(always))]
fn allocate_for_move<D: Declaration>(request: Request<D>) -> Result<NonNull<u8>, Shortage> {
    if const { HAS_SHORTCUTS && !D::CLASSES.is_empty() }
        && let Some(class) = request.preferred
        && let Some(block) = pop(class, false)
    {
        return Ok(block);
    }
    search::search(request, Resume::START)
}

/// As `D::Layers::allocate`, for a new block and a caller that needs no reason. Without layers the result
/// then stays in one register, so that the common case returns it as it is.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn allocate_or_none<D: Declaration>(request: Request<D>) -> Option<NonNull<u8>> {
    if const { !HAS_SHORTCUTS } {
        return D::Layers::allocate(request).ok();
    } else if const { Set::<D>::HAS_LAYERS } {
        return D::Layers::allocate_or_none(request);
    }
    #[cfg(feature = "fault-injection")]
    if super::failures::refuses(request).is_some() {
        return None;
    }
    match allocate_at_once(request) {
        Ok(block) => Some(block),
        Err(Miss(resume, layout)) => {
            cold();
            search::search_or_none(resume, layout, request.preferred, request.allowed.sources)
        }
    }
}

/// A declared block of the preferred class, or if there is no such class, one from the arena.
#[cfg_attr(not(debug_assertions), inline(always))]
fn allocate_at_once<D: Declaration>(request: Request<D>) -> Result<NonNull<u8>, Miss> {
    let Request { layout, allowed, .. } = request;
    if const { !D::CLASSES.is_empty() }
        && let Some(class) = request.preferred
    {
        if let Some(block) = pop(class, allowed.is_by_name()) {
            return Ok(block);
        }
    } else if Set::<D>::HAS_HEAP && allowed.has_heap() {
        if const { !D::Supplier::IS_DIRECT } {
            if let Some(outer) = Set::<D>::heap_layout(layout)
                && let Ok(block) = D::Supplier::from_heap(outer, Resume::START)
            {
                return Ok(block);
            }
        } else if const { Set::<D>::ASKS_HEAP_EXACTLY } {
            return Set::<D>::heap().allocate_at_once(layout);
        } else if let Some(lines) = Set::<D>::in_lines(layout) {
            let block = Set::<D>::heap().allocate_at_once(lines);
            return block.map_err(|Miss(resume, _)| Miss(resume, layout));
        }
    }
    Err(Miss::of(layout))
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn pop<D: Declaration>(class: Class<D>, by_name: bool) -> Option<NonNull<u8>> {
    lock(
        Set::new(),
        #[cfg_attr(not(debug_assertions), inline(always))]
        |locked| class.pop(locked, by_name),
    )
}

/// `None` if no class or chunk holds the pointer.
#[cfg_attr(not(debug_assertions), inline(always))]
fn resize_in_class<D: Declaration>(
    block: NonNull<u8>,
    layout: Layout,
) -> Option<Result<Resized, FreeError>> {
    Some(match Set::<D>::describe_in_class(block)? {
        Ok(BlockInfo { start, capacity, .. }) => {
            let fits = layout.size() <= capacity && block.addr().get() & (layout.align() - 1) == 0;
            Ok(Resized {
                old: start,
                old_capacity: capacity,
                new: if fits { Some(start) } else { None },
            })
        }
        Err(error) => Err(error),
    })
}

/// # Safety
///
/// As for `Layer::resize_in_place`.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn resize_in_heap<D: Declaration>(
    block: NonNull<u8>,
    layout: Layout,
) -> Result<Resized, FreeError> {
    let heap = Set::<D>::heap();
    // SAFETY: the caller gives up the bytes past the new size.
    unsafe {
        if const { Set::<D>::ASKS_HEAP_EXACTLY } {
            return heap.resize(block.addr(), layout.size(), layout.align());
        }
        let resized = match Set::<D>::in_lines(layout) {
            Some(lines) => heap.resize(block.addr(), lines.size(), lines.align()),
            None => heap.describe(block.addr()),
        }?;
        Ok(Resized { old_capacity: Set::<D>::whole_lines(resized.old_capacity), ..resized })
    }
}
