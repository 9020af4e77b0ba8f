//! Handing a block out. It is taken, checked for the pattern, and only then given its header.

use core::{alloc::Layout, ptr::NonNull};

use super::{
    found::with_pool,
    freed,
    guard::Owned,
    header::{Guard, Header, Idle, Info, Reading},
    state::report,
};
use crate::{
    Protection,
    caller::MaybeLocation,
    fill::fill,
    heap::{Extent, GRANULE_BYTES, Shade, Shortage},
    owner::{Locked, lock},
    pool::LockedPool,
    set::{
        Class, Declaration, Set,
        chunks::HeapLocked,
        margins::{self, HEADER_BYTES},
    },
};

fn set_of<'l, D: Declaration>(heap: HeapLocked<'l, '_, D>) -> Locked<'l, Set<D>> {
    // SAFETY: every caller passes the set's own heap, which has its log and lock.
    unsafe { heap.shared_with(Set::new()) }
}

/// As `LockedPool::take`. A stride that was never used may hold anything, even a header.
pub(in crate::set) fn take_stride<P: Protection>(pool: &LockedPool<'_, P>) -> Option<NonNull<u8>> {
    pool.repair();
    let touched = pool.blocks_touched();
    let stride = pool.take()?;
    // SAFETY: a stride starts with its header.
    let header = unsafe { Header::at(stride) };
    let is_watched = pool.blocks_touched() == touched && !header.is(Idle::Unwatched);
    header.set(if is_watched { Idle::Freed } else { Idle::Unwatched });
    Some(stride)
}

/// Checks a stride's pattern, and returns its block.
///
/// # Safety
///
/// It is from `take_stride`, for a class with this one's block size.
pub(in crate::set) unsafe fn open_stride<D: Declaration>(
    class: Class<D>,
    stride: NonNull<u8>,
) -> NonNull<u8> {
    // SAFETY: the stride is the caller's, and only a reader can meet it.
    unsafe {
        let header = Header::at(stride);
        if !freed::is_untouched(header, 0..class.block_size()) {
            lock(Set::<D>::new(), |locked| {
                locked.debug().inspect(|state| report(locked, freed::stride_fault(header, state)));
            });
        }
        if Set::<D>::WIPES {
            fill(header.block(false), class.block_size(), 0);
        }
        header.block(false)
    }
}

/// As `HeapRef::place_watched`. The payload's freed bytes have been checked.
///
/// # Safety
///
/// As there, for `address`.
pub(super) unsafe fn place<D: Declaration>(
    address: usize,
    layout: Layout,
) -> Result<(NonNull<[u8]>, Extent), Shortage> {
    freed::clear_shadow::<D>();
    let cuts = freed::Cuts::new();
    // SAFETY: under `debug` every region has a shadow, and the payload is the caller's.
    unsafe {
        let (payload, extent) = Set::<D>::HEAP.place_watched(
            address,
            (layout.size(), layout.align()),
            |heap, shadow, granule| cuts.before(set_of::<D>(heap), shadow, granule),
            |heap, shadow, granule| cuts.after(set_of::<D>(heap), shadow, granule),
        )?;
        freed::adopt::<D>(payload, extent);
        Ok((payload, extent))
    }
}

/// The header of a heap block, and whether it has a lead word.
///
/// # Safety
///
/// The block lies behind its lead.
pub(super) unsafe fn heap_header(block: NonNull<u8>) -> (Header, bool) {
    let has_lead_word = block.addr().get().is_multiple_of(GRANULE_BYTES);
    // SAFETY: the lead ends in the header.
    (unsafe { Header::at(block.sub(HEADER_BYTES + 4 * usize::from(has_lead_word))) }, has_lead_word)
}

/// The block behind the lead of a payload.
///
/// # Safety
///
/// The payload is the caller's, is not watched, and has that lead.
pub(super) unsafe fn behind_lead(payload: NonNull<[u8]>, lead: usize) -> NonNull<u8> {
    // SAFETY: the caller's promise is the same.
    unsafe {
        let block = payload.cast::<u8>().add(lead);
        if let (header, true) = heap_header(block) {
            header.set_lead(lead);
        }
        block
    }
}

/// A block on the heap. `outer` is the set's `heap_layout` for it.
pub(in crate::set) fn allocate<D: Declaration>(
    layout: Layout,
    outer: Layout,
) -> Result<NonNull<u8>, Shortage> {
    let lead = margins::heap_lead(layout.align().max(Set::<D>::LINE_BYTES));
    // SAFETY: no block is named, and the new one has room for the lead and the bytes.
    unsafe {
        let block = behind_lead(place::<D>(0, outer)?.0, lead);
        if Set::<D>::WIPES {
            fill(block, layout.size(), 0);
        }
        Ok(block)
    }
}

/// As `HeapRef::allocate_if`, but the memory is checked between the two steps. Says whether `then` ran.
pub(in crate::set) fn allocate_chunk_if<D: Declaration>(
    layout: Layout,
    is_wanted: impl Fn(HeapLocked<'_, '_, D>) -> bool,
    then: impl Fn(HeapLocked<'_, '_, D>, NonNull<u8>),
) -> bool {
    // SAFETY: no block is named.
    let Ok((payload, _)) = (unsafe { place::<D>(0, layout) }) else { return false };
    let is_taken =
        lock(Set::<D>::HEAP, |heap| is_wanted(heap).then(|| then(heap, payload.cast())).is_some());
    if !is_taken {
        // SAFETY: the block is live, and no one has seen it.
        let _ = unsafe { Set::<D>::HEAP.free(payload.addr()) };
    }
    is_taken
}

/// A block's header, its class's block size, and whether it has a lead word.
///
/// # Safety
///
/// The block is the caller's, and the pointer is the set's own.
unsafe fn header_of<D: Declaration>(block: NonNull<u8>) -> (Header, Option<usize>, bool) {
    // SAFETY: the header is in front of the block.
    unsafe {
        match with_pool::<D, _>(block.addr().get(), |_, class, _| class.block_size()) {
            Some(size) => (Header::at(block.sub(HEADER_BYTES)), Some(size), false),
            None => {
                let (header, has_lead_word) = heap_header(block);
                (header, None, has_lead_word)
            }
        }
    }
}

/// Gives a block its header and its guard. One that was resized keeps the serial of its `origin`, and
/// its caller unless there is a new one.
///
/// # Safety
///
/// As for `Source::settle`.
pub(in crate::set) unsafe fn settle<D: Declaration>(
    block: NonNull<u8>,
    size: usize,
    origin: Option<NonNull<u8>>,
    caller: MaybeLocation,
) {
    // SAFETY: both are the caller's.
    let ((header, block_size, has_lead_word), origin) =
        unsafe { (header_of::<D>(block), origin.map(|origin| header_of::<D>(origin).0)) };
    lock(Set::<D>::new(), |locked| {
        let state = locked.debug()?;
        let serial = match origin.map(|origin| origin.read(usize::MAX)) {
            Some(Reading::Live(info)) => info.serial,
            _ => state.next_serial.replace(state.next_serial.get().wrapping_add(1)),
        };
        header.set_site(match origin {
            Some(origin) if caller.is_none() => origin.site(state),
            _ => state.site_of(caller),
        });
        let info = Info { serial, size, guard: Guard::On, has_lead_word };
        Owned { header, info, block_size }.set_guard(Guard::On);
        if block_size.is_none() {
            let address = header.start().addr().get();
            let shadow = freed::shadow_of(locked, locked.heap().extent_of(address)?)?;
            shadow.set(shadow.granule_of(address), Shade::Live);
        }
        Some(())
    });
}
