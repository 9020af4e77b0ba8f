//! Taking, freeing and resizing a block that has margins.
//!
//! A block is taken, checked for the pattern, and only then given its header. A free does the reverse:
//! it takes the header away under the lock, so that a second free is refused, and fills outside it.

use core::{alloc::Layout, num::NonZero, ptr::NonNull};

use super::{
    freed::{self, LEAD_PATTERN, PATTERN},
    guard::Owned,
    header::{Guard, Header, Idle, Info, Reading},
    state::report,
};
use crate::{
    FreeError,
    caller::MaybeLocation,
    fill::fill,
    heap::{Extent, GRANULE_BYTES, Resized, Shade, Shortage, block_size},
    owner::{Locked, lock},
    pool::LockedPool,
    request::Reach,
    route::Resizing,
    set::{
        Class, Declaration, Set,
        chunks::{self, HeapLocked},
        margins::{self, GUARD_BYTES, HEADER_BYTES},
    },
};

/// A block that is known to be live.
struct Found<D> {
    owned: Owned,
    block: NonNull<u8>,
    /// The bytes that were asked for. If the header was lost, all that could have been.
    size: usize,
    place: Place<D>,
}

enum Place<D> {
    Pool(Class<D>),
    Heap { payload: NonNull<[u8]>, extent: Extent },
}

fn set_of<'l, D: Declaration>(heap: HeapLocked<'l, '_, D>) -> Locked<'l, Set<D>> {
    // SAFETY: every caller passes the set's own heap, which has its log and lock.
    unsafe { heap.shared_with(Set::new()) }
}

/// As `LockedPool::take`. A stride that was never used may hold anything, even a header.
pub(in crate::set) fn take_stride<P: crate::Protection>(
    pool: &LockedPool<'_, P>,
) -> Option<NonNull<u8>> {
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
unsafe fn place<D: Declaration>(
    address: usize,
    layout: Layout,
) -> Result<(NonNull<[u8]>, Extent), Shortage> {
    freed::clear_shadow::<D>();
    // SAFETY: under `debug` every region has a shadow, and the payload is the caller's.
    unsafe {
        let (payload, extent) = Set::<D>::HEAP.place_watched(
            address,
            (layout.size(), layout.align()),
            |heap, shadow, granule| freed::before_cut(set_of::<D>(heap), shadow, granule),
            |heap, shadow, granule| freed::after_cut(set_of::<D>(heap), shadow, granule),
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
unsafe fn heap_header(block: NonNull<u8>) -> (Header, bool) {
    let has_lead_word = block.addr().get().is_multiple_of(GRANULE_BYTES);
    // SAFETY: the lead ends in the header.
    (unsafe { Header::at(block.sub(HEADER_BYTES + 4 * usize::from(has_lead_word))) }, has_lead_word)
}

/// The block behind the lead of a payload.
///
/// # Safety
///
/// The payload is the caller's, is not watched, and has that lead.
unsafe fn behind_lead(payload: NonNull<[u8]>, lead: usize) -> NonNull<u8> {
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

/// Runs `f` under the lock on the pool that holds `address`, if one does.
fn with_pool<D: Declaration, R>(
    address: usize,
    f: impl FnOnce(Locked<'_, Set<D>>, Class<D>, LockedPool<'_, D::Protection>) -> R,
) -> Option<R> {
    match Class::<D>::holding(address) {
        Some(class) => Some(lock(Set::new(), |locked| f(locked, class, class.pool(locked)))),
        None if Set::<D>::HAS_CHUNKS => chunks::with_holder(address, f),
        None => None,
    }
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

fn read_and_report<D: Declaration>(
    locked: Locked<'_, Set<D>>,
    header: Header,
    block_size: Option<usize>,
    max_size: usize,
) -> Result<Owned, FreeError> {
    let (owned, damage) =
        Owned::read(header, block_size, max_size).ok_or(FreeError::AlreadyFree)?;
    damage.inspect(|&fault| report(locked, fault));
    Ok(owned)
}

fn find<D: Declaration>(address: NonZero<usize>) -> Result<Found<D>, FreeError> {
    let in_pool = with_pool::<D, _>(address.get(), |locked, class, pool| {
        // SAFETY: a stride starts with its header.
        let header =
            unsafe { Header::at(pool.live_block(address.get().wrapping_sub(HEADER_BYTES))?) };
        let owned = read_and_report(locked, header, Some(class.block_size()), class.block_size())?;
        let size =
            if owned.info.guard == Guard::Lost { class.block_size() } else { owned.info.size };
        Ok(Found { owned, block: owned.block(), size, place: Place::Pool(class) })
    });
    in_pool.unwrap_or_else(|| find_on_heap(address.get()))
}

fn find_on_heap<D: Declaration>(address: usize) -> Result<Found<D>, FreeError> {
    if !Set::<D>::HAS_HEAP {
        return Err(FreeError::Foreign);
    }
    let (header, block, lead, extent) = lock(Set::<D>::new(), |locked| {
        let extent = locked.heap().extent_of(address).ok_or(FreeError::Foreign)?;
        let shadow = freed::shadow_of(locked, extent).ok_or(FreeError::AlreadyFree)?;
        let granule = shadow.granule_of(address.wrapping_sub(HEADER_BYTES));
        let header = freed::header_in(shadow, granule).ok_or(FreeError::NotABlock)?;
        let has_lead_word = address.is_multiple_of(GRANULE_BYTES);
        let block = header.block(has_lead_word);
        match shadow.get(granule) {
            _ if block.addr().get() != address => return Err(FreeError::NotABlock),
            Shade::Unwatched => return Err(FreeError::NotABlock),
            Shade::FreedFirst | Shade::Freed => return Err(FreeError::AlreadyFree),
            Shade::Live => {}
        }
        let lead = match header.read(extent.blocks().len()) {
            Reading::Live(info)
                if info.guard != Guard::Lost && info.has_lead_word != has_lead_word =>
            {
                return Err(FreeError::NotABlock);
            }
            // SAFETY: a live block is longer than its first granule.
            _ if has_lead_word => unsafe { header.lead() }.unwrap_or(0).max(GRANULE_BYTES),
            _ => HEADER_BYTES,
        };
        Ok((header, block, lead, extent))
    })?;
    let start = NonZero::new(address.wrapping_sub(lead)).ok_or(FreeError::NotABlock)?;
    // SAFETY: this size only asks.
    let Resized { old, old_capacity, .. } =
        unsafe { Set::<D>::HEAP.resize(start, isize::MAX as usize, 1) }?;
    let max_size = old_capacity.checked_sub(lead + GUARD_BYTES).ok_or(FreeError::NotABlock)?;
    let owned = lock(Set::<D>::new(), |locked| read_and_report(locked, header, None, max_size))?;
    let size = if owned.info.guard == Guard::Lost { max_size } else { owned.info.size };
    let payload = NonNull::slice_from_raw_parts(old, old_capacity);
    Ok(Found { owned, block, size, place: Place::Heap { payload, extent } })
}

impl<D: Declaration> Found<D> {
    /// Checks the guard, and runs `then` under the same lock.
    fn check_then(
        &mut self,
        then: impl FnOnce(Locked<'_, Set<D>>, &mut Owned),
    ) -> Result<(), FreeError> {
        lock(Set::<D>::new(), |locked| {
            // The scrubber may have seen the overrun since, or a second free have taken the header.
            self.owned =
                read_and_report(locked, self.owned.header, self.owned.block_size, self.size)?;
            if let Some(fault) = locked.debug().and_then(|state| self.owned.check(state)) {
                report(locked, fault);
            }
            then(locked, &mut self.owned);
            Ok(())
        })
    }

    /// Fills the block from the byte `kept` to its end.
    ///
    /// # Safety
    ///
    /// The owner gives those bytes up, and the guard is not being checked.
    unsafe fn fill_from(&self, kept: usize) {
        let end = match self.place {
            Place::Pool(class) => class.block_size(),
            Place::Heap { payload, .. } => end_of(payload) - self.block.addr().get(),
        };
        if let Some(bytes) = end.checked_sub(kept) {
            // SAFETY: they are inside the block.
            unsafe { fill(self.block.add(kept), bytes, PATTERN) };
        }
    }
}

fn end_of(payload: NonNull<[u8]>) -> usize {
    payload.addr().get() + payload.len()
}

pub(in crate::set) fn size_of_block<D: Declaration>(
    address: NonZero<usize>,
) -> Result<usize, FreeError> {
    find::<D>(address).map(|found| found.size)
}

/// # Safety
///
/// As for `free_raw`.
pub(in crate::set) unsafe fn free<D: Declaration>(
    address: NonZero<usize>,
) -> Result<usize, FreeError> {
    let mut found = find::<D>(address)?;
    let (header, on_heap) = match found.place {
        Place::Pool(_) => (found.owned.header, None),
        Place::Heap { payload, extent } => (found.owned.header, Some((payload, extent))),
    };
    found.check_then(|locked, _| {
        header.set(Idle::Freed);
        if let Some(shadow) = on_heap.and_then(|(_, extent)| freed::shadow_of(locked, extent)) {
            shadow.set(shadow.granule_of(header.start().addr().get()), Shade::FreedFirst);
        }
    })?;
    // SAFETY: the block is given up, and no check reads it before it is watched or on its list.
    unsafe {
        found.fill_from(0);
        let Some((payload, extent)) = on_heap else {
            let stride = header.start().addr();
            return Set::<D>::release(stride, Class::holding(stride.get())).map(|_| found.size);
        };
        let lead_word = header.block(false);
        fill(lead_word, found.block.addr().get() - lead_word.addr().get(), LEAD_PATTERN);
        freed::watch::<D>(header, end_of(payload), extent);
        Set::<D>::HEAP.free(payload.addr()).map(|_| found.size)
    }
}

/// # Safety
///
/// As for `Source::resize`.
pub(in crate::set) unsafe fn resize<D: Declaration>(
    address: NonZero<usize>,
    home: Option<Class<D>>,
    layout: Layout,
) -> Result<Resizing, FreeError> {
    let mut found = find::<D>(address)?;
    found.check_then(|_, _| {})?;
    let old = Resized { old: found.block, old_capacity: found.size, new: None };
    let below = found.owned.block_size.unwrap_or(usize::MAX - 1);
    if let Some(home) = home.filter(|home| home.block_size() < below)
        && let Some(block) = Set::<D>::search_classes(home, layout, Reach::ALL, below)
    {
        return Ok(Resizing::Tighter(old, block));
    }
    // SAFETY: the caller gives up the bytes past the new size.
    let new = unsafe {
        match found.place {
            Place::Pool(class) => {
                let fits = layout.size() <= class.block_size()
                    && address.get().is_multiple_of(layout.align());
                fits.then(|| found.shrink(layout.size())).transpose()?
            }
            Place::Heap { payload, extent } => found.resize_on_heap(payload, extent, layout)?,
        }
    };
    Ok(Resizing::InPlace(Resized { new, ..old }))
}

impl<D: Declaration> Found<D> {
    /// Readies a block that stays where it is for its new guard.
    ///
    /// # Safety
    ///
    /// The owner gives up the bytes past `size`.
    unsafe fn shrink(&mut self, size: usize) -> Result<NonNull<u8>, FreeError> {
        self.check_then(|_, owned| {
            owned.info.size = size.min(owned.info.size);
            owned.set_guard(Guard::Off);
        })?;
        // SAFETY: the caller's promise is the same, and the guard is off.
        unsafe { self.fill_from(size) };
        Ok(self.block)
    }

    /// # Safety
    ///
    /// As for `shrink`, and the block is in that payload.
    unsafe fn resize_on_heap(
        &mut self,
        payload: NonNull<[u8]>,
        extent: Extent,
        layout: Layout,
    ) -> Result<Option<NonNull<u8>>, FreeError> {
        let lead = self.block.addr().get() - payload.addr().get();
        let outer = margins::around(layout.size(), lead).and_then(Set::<D>::in_lines);
        let Some(outer) = outer.filter(|_| layout.align() <= margins::align_of_lead(lead)) else {
            return Ok(None);
        };
        let kept = block_size(true, outer.size()) as usize;
        // SAFETY: the payload is the caller's, and a tail that is cut off has room for a header.
        unsafe {
            if kept <= payload.len().next_multiple_of(GRANULE_BYTES) {
                let block = self.shrink(layout.size())?;
                if kept < payload.len() {
                    let tail = Header::at(payload.cast().add(kept));
                    lock(Set::<D>::new(), |locked| {
                        locked
                            .debug()
                            .inspect(|state| tail.set_site(self.owned.header.site(state)));
                    });
                    freed::watch::<D>(tail, end_of(payload), extent);
                    Set::<D>::HEAP.resize(payload.addr(), outer.size(), 1)?;
                }
                return Ok(Some(block));
            }
            let Ok((grown, _)) = place::<D>(payload.addr().get(), outer) else { return Ok(None) };
            // No check can see the block now. If it grew downwards, its bytes will cover the old header.
            let (info, site) = (
                self.owned.info,
                lock(Set::<D>::new(), |locked| {
                    locked.debug().map(|state| self.owned.header.site(state))
                }),
            );
            let block = behind_lead(grown, lead);
            let (header, _) = heap_header(block);
            header.write(info);
            site.inspect(|&site| header.set_site(site));
            Ok(Some(block))
        }
    }
}

/// Checks a declared block's guard, and lays it out anew for a value that is sealed or plain.
///
/// # Safety
///
/// The caller owns the block, and none of its units is sealed.
pub(crate) unsafe fn set_sealed<D: Declaration>(class: Class<D>, index: u32, is_sealed: bool) {
    // SAFETY: the class has that block.
    let Ok(mut found) = find::<D>(unsafe { class.block(index) }.addr()) else { return };
    let _ = found.check_then(|_, owned| {
        if owned.info.guard != Guard::Lost {
            owned.set_guard(if is_sealed { Guard::Sealed } else { Guard::On });
        }
    });
}
