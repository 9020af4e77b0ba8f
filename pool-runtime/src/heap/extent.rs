//! What a heap's owner needs to keep state of its own about the blocks: where the regions are, a trailer behind
//! each, and a few steps that it can take under a lock that it holds already.
//!
//! ```text
//! | blocks ... | room for a last header | trailer |
//! ```

use core::{mem::MaybeUninit, num::NonZero, ptr::NonNull};

use super::{
    block::{Header, Units},
    body::Fit,
    descriptor::{HEADER_BYTES, RegionDescriptor, granule},
    free::{Neighbour, UsedBlock, examine},
    holes::hole_in_front,
    locked::LockedRegion,
    place::Placement,
    region::Region,
    visit::HeapRef,
};
use crate::{Lock, Protection, owner::Locked};

/// Clears the last `bytes` of `memory` for a trailer, and returns the rest.
///
/// # Safety
///
/// `memory` may be written.
pub(super) unsafe fn set_trailer_aside(
    memory: NonNull<[MaybeUninit<u8>]>,
    bytes: usize,
) -> NonNull<[MaybeUninit<u8>]> {
    let kept = memory.len().saturating_sub(bytes);
    // The region ends on a granule, so its trailer may start a little sooner.
    let from = kept.saturating_sub(granule(true) as usize);
    // SAFETY: this is the end of the memory.
    unsafe { memory.cast::<u8>().add(from).write_bytes(0, memory.len() - from) };
    NonNull::slice_from_raw_parts(memory.cast(), kept)
}

/// Where a region is. That never changes.
#[derive(Clone, Copy)]
pub(crate) struct Extent {
    first: NonNull<u8>,
    capacity: usize,
    /// How many regions are tried before it.
    pub(crate) number: usize,
}

impl Extent {
    #[inline(always)]
    fn of<P: Protection>(region: &RegionDescriptor, number: usize) -> Option<Self> {
        let capacity = region.capacity_bytes(P::ECC);
        Some(Self { first: NonNull::new(region.first)?, capacity, number })
    }

    /// From the first header to the end of the last block.
    #[inline(always)]
    pub(crate) fn blocks(self) -> NonNull<[u8]> {
        NonNull::slice_from_raw_parts(self.first, self.capacity)
    }

    /// # Safety
    ///
    /// The region has a trailer.
    #[inline(always)]
    pub(crate) unsafe fn trailer(self) -> NonNull<u8> {
        // SAFETY: it follows the blocks, and the room for a last header.
        unsafe { self.first.add(self.capacity + HEADER_BYTES as usize) }
    }
}

/// The bytes of a live block with its header, and of the holes on either side.
#[derive(Clone, Copy)]
pub(crate) struct Surroundings {
    pub(crate) in_front: usize,
    pub(crate) own: usize,
    pub(crate) behind: usize,
}

impl<F: Fit, P: Protection, L: Lock> Locked<'_, HeapRef<'_, F, P, L>> {
    /// Runs `f` on the first region that is wanted, by its descriptor and its number.
    #[inline(always)]
    fn in_region<R>(
        self,
        is_wanted: impl Fn(&RegionDescriptor, usize) -> bool,
        f: impl Fn(LockedRegion<'_, F, P>, usize) -> Option<R>,
    ) -> Option<R> {
        if self.owner().has_arena() && is_wanted(self.owner().head, 0) {
            // SAFETY: there is an arena.
            return f(unsafe { self.arena() }, 0);
        }
        let mut number = 0;
        let visit = |region: Region<'_, P>| {
            number += 1;
            if !is_wanted(region.descriptor, number - 1) {
                return Ok(());
            }
            // SAFETY: the region is this heap's.
            Err(f(unsafe { LockedRegion::new(self, region.descriptor) }, number - 1))
        };
        self.try_each_region(visit).err()?
    }

    #[inline(always)]
    fn in_region_of<R>(
        self,
        address: usize,
        f: impl Fn(LockedRegion<'_, F, P>, usize) -> Option<R>,
    ) -> Option<R> {
        self.in_region(|region, _| region.holds(P::ECC, address), f)
    }

    /// The region that is tried after so many others.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn extent(self, number: usize) -> Option<Extent> {
        self.in_region(|_, it| it == number, |region, _| Extent::of::<P>(region.descriptor, number))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn extent_of(self, address: usize) -> Option<Extent> {
        self.in_region_of(address, |region, number| Extent::of::<P>(region.descriptor, number))
    }

    /// The bytes in live blocks, unless a repair is needed to tell.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn used_bytes(self) -> Option<usize> {
        self.totals().used_units().ok().map(Units::<P>::to_bytes)
    }

    /// Frees a block, unless a repair is needed first.
    ///
    /// # Safety
    ///
    /// The block is live. If this succeeds, it is not used afterwards.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) unsafe fn try_free(self, payload: NonZero<usize>) -> bool {
        // SAFETY: the block is given up.
        let free = |region: LockedRegion<'_, F, P>, _| unsafe {
            let is_freed = region.free(payload).is_ok()
                || (P::ECC && region.place(payload.get(), &mut { Placement::FREE }).is_done());
            is_freed.then_some(())
        };
        self.in_region_of(payload.get(), free).is_some()
    }

    /// The heap's own pointer to the live block at `payload`, and its bytes with its header. `None` if there is
    /// none, or a repair is needed to tell.
    ///
    /// # Safety
    ///
    /// As for `free_raw`, but the block stays live.
    pub(crate) unsafe fn live_block(self, payload: usize) -> Option<(NonNull<u8>, usize)> {
        self.in_region_of(payload, |region, _| {
            // SAFETY: the word in front of the address may be read.
            let span = unsafe { examine(region.words(), payload) }.ok()?.span;
            Some((NonNull::new(region.words().payload(span.at))?, Units::<P>::to_bytes(span.size)))
        })
    }

    /// As `live_block`, by the header alone. So it may give a block that was freed, but only one inside the arena.
    ///
    /// # Safety
    ///
    /// As there, and the heap has an arena.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) unsafe fn likely_block_in_arena(
        self,
        payload: usize,
    ) -> Option<(NonNull<u8>, usize)> {
        // SAFETY: there is an arena, the position is in it, and the word there may be read.
        unsafe {
            let region = self.arena().words();
            let at = region.position_of(payload)?;
            let header = region.header(at);
            let start = NonNull::new_unchecked(region.payload(at));
            header
                .is_used_within(region.room(at))
                .then_some((start, Units::<P>::to_bytes(header.used_size())))
        }
    }

    /// A new block, and its bytes with its header, unless the arena is full or needs a repair.
    ///
    /// # Safety
    ///
    /// The heap has an arena, and `bytes` is at most `isize::MAX`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) unsafe fn try_allocate_in_arena(self, bytes: usize) -> Option<(NonNull<u8>, usize)> {
        // SAFETY: there is an arena, and a block that it has just given has a header.
        unsafe {
            let region = self.arena();
            let block = region.allocate(bytes).0.block().ok()?;
            let size = match P::ECC {
                true => Units::<P>::for_request(bytes),
                false => region
                    .words()
                    .header(region.words().position_of(block.addr().get()).unwrap_unchecked())
                    .used_size(),
            };
            Some((block, Units::<P>::to_bytes(size)))
        }
    }

    /// Frees a block of the arena, unless it is none, or a repair is needed first.
    ///
    /// # Safety
    ///
    /// As for `free_raw`, and the heap has an arena.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) unsafe fn try_free_in_arena(self, payload: NonZero<usize>) -> bool {
        // SAFETY: there is an arena, and the block is given up.
        unsafe { self.arena().free(payload) }.is_ok()
    }

    /// `None` if a repair is needed to tell.
    ///
    /// # Safety
    ///
    /// The block is live.
    pub(crate) unsafe fn surroundings(self, payload: usize) -> Option<Surroundings> {
        // SAFETY: the block has a header, which says whether a hole is in front.
        self.in_region_of(payload, |region, _| unsafe {
            let region = region.words();
            let UsedBlock { span, is_after_hole, behind } = examine(region, payload).ok()?;
            let in_front =
                if is_after_hole { hole_in_front(region, span.at).ok()?.size } else { 0 };
            let behind = match behind {
                Neighbour::Used => 0,
                Neighbour::Hole(size) => size,
                Neighbour::Top => span.end().distance_to(region.end()),
            };
            let [in_front, own, behind] = [in_front, span.size, behind].map(Units::<P>::to_bytes);
            Some(Surroundings { in_front, own, behind })
        })
    }

    /// Makes two live blocks of one, of which the first has `kept_bytes`. After damage it changes nothing.
    ///
    /// # Safety
    ///
    /// The block is live, and its owner gives up the place of the second header. Both parts are whole
    /// granules, and no smaller than a block may be.
    pub(crate) unsafe fn try_split(self, payload: usize, kept_bytes: usize) -> bool {
        // SAFETY: the block has a header, and the second one is checked to lie inside it.
        let split = |region: LockedRegion<'_, F, P>, _| unsafe {
            let (region, kept) = (region.words(), kept_bytes as u32 >> Units::<P>::BYTE_BITS);
            let block = examine(region, payload).ok().filter(|block| kept < block.span.size)?;
            let (first, second) = block.span.split(kept);
            region.set_header(second.at, Header::used(second.size, false));
            region.set_header(first.at, Header::used(first.size, block.is_after_hole));
            region.totals().count_blocks(1);
            Some(())
        };
        self.in_region_of(payload, split).is_some()
    }
}
