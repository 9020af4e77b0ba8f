//! Freeing, resizing and sealing a live block. Each checks its guard first.
//!
//! A free takes the header away under the lock, so that a second one is refused, and fills outside it.

use core::{alloc::Layout, num::NonZero, ptr::NonNull};

use super::{
    found::{FoundBlock, Place, end_of, find},
    freed::{self, LEAD_PATTERN},
    handout::{behind_lead, heap_header, place},
    header::{DebugHeader, Guard, Idle},
    margins::DEBUG_MARGINS,
    shadow::{GRANULE_BYTES, GranuleState},
};
use crate::{
    FreeError,
    heap::{Extent, Resized, block_bytes},
    layers::options::LayerOptions,
    layout::margins::align_of_lead,
    owner::lock,
    platform::fill::fill,
    set::{Class, Set},
};

/// Fills a block with the pattern, and returns the stride or the payload for the core to free.
///
/// # Safety
///
/// As for `free_raw`.
pub(super) unsafe fn close<D: LayerOptions>(
    address: NonZero<usize>,
) -> Result<NonNull<u8>, FreeError> {
    let mut found = find::<D>(address)?;
    let header = found.owned.header;
    let on_heap = match found.place {
        Place::Pool(_) => None,
        Place::Heap { payload, extent } => Some((payload, extent)),
    };
    found.check_then(|locked, _| {
        header.set(Idle::Freed);
        if let Some(shadow) = on_heap.and_then(|_| freed::shadow_at(locked, address.get())) {
            shadow.set(shadow.granule_of(header.start().addr().get()), GranuleState::FreedFirst);
        }
    })?;
    // SAFETY: the block is given up, and no check reads it before it is watched or on its list.
    unsafe {
        found.fill_from(0);
        let Some((payload, extent)) = on_heap else { return Ok(header.start()) };
        let lead_word = header.block(false);
        fill(lead_word, found.block.addr().get() - lead_word.addr().get(), LEAD_PATTERN);
        freed::watch::<D>(header, end_of(payload), extent);
        Ok(payload.cast())
    }
}

/// # Safety
///
/// As for `Layer::resize_in_place`.
pub(super) unsafe fn resize<D: LayerOptions>(
    address: NonZero<usize>,
    layout: Layout,
) -> Result<Resized, FreeError> {
    let mut found = find::<D>(address)?;
    found.check_then(|_, _| {})?;
    let old = Resized { old: found.block, old_capacity: found.size, new: None };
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
    Ok(Resized { new, ..old })
}

impl<D: LayerOptions> FoundBlock<D> {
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
        // SAFETY: those bytes are given up, and the guard is off.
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
        let outer = DEBUG_MARGINS.around(layout.size(), lead).and_then(Set::<D>::in_lines);
        let Some(outer) = outer.filter(|_| layout.align() <= align_of_lead(lead)) else {
            return Ok(None);
        };
        let kept = block_bytes(true, outer.size()) as usize;
        // SAFETY: the payload is the caller's, and a tail that is cut off has room for a header.
        unsafe {
            if kept <= payload.len().next_multiple_of(GRANULE_BYTES) {
                let block = self.shrink(layout.size())?;
                if kept < payload.len() {
                    let tail = DebugHeader::at(payload.cast().add(kept));
                    lock(Set::<D>::new(), |locked| {
                        locked
                            .debug()
                            .inspect(|state| tail.set_site(self.owned.header.site(state)));
                    });
                    freed::watch::<D>(tail, end_of(payload), extent);
                    Set::<D>::heap().resize(payload.addr(), outer.size(), 1)?;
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
            let block = behind_lead(grown.cast(), lead);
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
pub(super) unsafe fn set_sealed<D: LayerOptions>(class: Class<D>, index: u32, is_sealed: bool) {
    // SAFETY: the class has that block.
    let Ok(mut found) = find::<D>(unsafe { class.block(index) }.addr()) else { return };
    let _ = found.check_then(|_, owned| {
        if owned.info.guard != Guard::Lost {
            owned.set_guard(if is_sealed { Guard::Sealed } else { Guard::On });
        }
    });
}
