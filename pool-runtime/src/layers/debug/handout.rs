//! Handing a block out. It is taken, checked for the pattern, and only then given its header.

use core::{alloc::Layout, ptr::NonNull};

use super::{
    freed,
    guard::OwnedBlock,
    header::{DebugHeader, Guard, HeaderReading, Idle, LiveInfo},
    margins::{DEBUG_MARGINS, HEADER_BYTES},
    shadow::{GRANULE_BYTES, GranuleState, Shadow},
    state::report,
};
use crate::{
    heap::{Extent, Resume, Shortage},
    layers::options::LayerOptions,
    owner::{Locked, lock},
    platform::fill::fill,
    pool::LockedPool,
    report::caller::MaybeLocation,
    set::{Set, Supplier},
};

/// Marks or checks freed memory under the lock that takes it.
#[doc(hidden)]
pub enum WatchedSupplier {}

// SAFETY: each method makes the call that it names, or `place_watched` in its stead.
unsafe impl<D: LayerOptions> Supplier<D> for WatchedSupplier {
    const IS_DIRECT: bool = false;

    /// A stride that was never used may hold anything, even a header.
    fn from_pool(pool: &LockedPool<'_, D::Protection>) -> Option<NonNull<u8>> {
        pool.repair();
        let touched = pool.blocks_touched();
        let stride = pool.allocate()?;
        // SAFETY: a stride starts with its header.
        let header = unsafe { DebugHeader::at(stride) };
        let is_watched = pool.blocks_touched() == touched && !header.is(Idle::Unwatched);
        header.set(if is_watched { Idle::Freed } else { Idle::Unwatched });
        Some(stride)
    }

    fn from_heap(layout: Layout, _: Resume) -> Result<NonNull<u8>, Shortage> {
        // SAFETY: no block is named.
        Ok(unsafe { place::<D>(0, layout) }?.0.cast())
    }

    /// The memory is checked between the two steps.
    fn from_heap_if(
        layout: Layout,
        is_wanted: impl Fn(Locked<'_, Set<D>>) -> bool,
        then: impl Fn(Locked<'_, Set<D>>, NonNull<u8>),
    ) -> bool {
        // SAFETY: no block is named.
        let Ok((payload, _)) = (unsafe { place::<D>(0, layout) }) else { return false };
        let is_claimed = lock(Set::new(), |locked| {
            is_wanted(locked).then(|| then(locked, payload.cast())).is_some()
        });
        if !is_claimed {
            // SAFETY: the block is live, and no one has seen it.
            let _ = unsafe { Set::<D>::heap().free(payload.addr()) };
        }
        is_claimed
    }
}

/// The user's block in a new stride or payload. A stride's pattern is checked here.
///
/// # Safety
///
/// The memory is from `WatchedSupplier`, for a request with this layout.
pub(super) unsafe fn open<D: LayerOptions>(memory: NonNull<u8>, layout: Layout) -> NonNull<u8> {
    let block_size = Set::<D>::with_pool(memory.addr().get(), |_, class, _| class.block_size());
    // SAFETY: the memory is the caller's, has room for the margins, and only a reader can meet it.
    unsafe {
        let (block, bytes) = if let Some(block_size) = block_size {
            let header = DebugHeader::at(memory);
            if !freed::is_untouched(header, 0..block_size) {
                lock(Set::<D>::new(), |locked| {
                    locked
                        .debug()
                        .inspect(|state| report(locked, freed::stride_fault(header, state)));
                });
            }
            (header.block(false), block_size)
        } else {
            let lead = DEBUG_MARGINS.heap_lead(layout.align().max(Set::<D>::LINE_BYTES));
            (behind_lead(memory, lead), layout.size())
        };
        if D::WIPES {
            fill(block, bytes, 0);
        }
        block
    }
}

/// As `HeapRef::place_watched`. The payload's freed bytes have been checked.
///
/// # Safety
///
/// As there, for `address`.
pub(super) unsafe fn place<D: LayerOptions>(
    address: usize,
    layout: Layout,
) -> Result<(NonNull<[u8]>, Extent), Shortage> {
    freed::clear_shadow::<D>();
    let (set, cuts) = (Set::<D>::new(), freed::CutWatcher::new());
    // SAFETY: under `debug` every region has a shadow, the heap has the set's lock, and the payload is the
    // caller's.
    unsafe {
        let (payload, extent) = Set::<D>::heap().place_watched(
            address,
            (layout.size(), layout.align()),
            |heap, extent, payload| {
                cuts.before(heap.shared_with(set), Shadow::of(extent, heap), payload)
            },
            |heap, extent, payload| {
                cuts.after(heap.shared_with(set), Shadow::of(extent, heap), payload)
            },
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
pub(super) unsafe fn heap_header(block: NonNull<u8>) -> (DebugHeader, bool) {
    let has_lead_word = block.addr().get().is_multiple_of(GRANULE_BYTES);
    // SAFETY: the lead ends in the header.
    (
        unsafe { DebugHeader::at(block.sub(HEADER_BYTES + 4 * usize::from(has_lead_word))) },
        has_lead_word,
    )
}

/// The block behind the lead of a payload.
///
/// # Safety
///
/// The payload is the caller's, is not watched, and has that lead.
pub(super) unsafe fn behind_lead(payload: NonNull<u8>, lead: usize) -> NonNull<u8> {
    // SAFETY: the lead is inside the payload, and ends in a header.
    unsafe {
        let block = payload.add(lead);
        if let (header, true) = heap_header(block) {
            header.set_lead(lead);
        }
        block
    }
}

/// A block's header, its class's block size, and whether it has a lead word.
///
/// # Safety
///
/// The block is the caller's, and the pointer is the set's own.
unsafe fn header_of<D: LayerOptions>(block: NonNull<u8>) -> (DebugHeader, Option<usize>, bool) {
    // SAFETY: the header is in front of the block.
    unsafe {
        match Set::<D>::with_pool(block.addr().get(), |_, class, _| class.block_size()) {
            Some(size) => (DebugHeader::at(block.sub(HEADER_BYTES)), Some(size), false),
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
/// The block is from `open` or `resize`, and has `size` bytes. `origin` is the caller's too.
pub(super) unsafe fn label<D: LayerOptions>(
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
            Some(HeaderReading::Live(info)) => info.serial,
            _ => state.next_serial.replace(state.next_serial.get().wrapping_add(1)),
        };
        header.set_site(match origin {
            Some(origin) if caller.is_none() => origin.site(state),
            _ => state.site_of(caller),
        });
        let info = LiveInfo { serial, size, guard: Guard::On, has_lead_word };
        OwnedBlock { header, info, block_size }.set_guard(Guard::On);
        if block_size.is_none() {
            let address = header.start().addr().get();
            let shadow = freed::shadow_at(locked, address)?;
            shadow.set(shadow.granule_of(address), GranuleState::Live);
        }
        Some(())
    });
}
