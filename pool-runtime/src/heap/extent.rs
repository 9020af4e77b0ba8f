//! What a heap's owner needs to keep state of its own about free memory: where the regions are, a trailer
//! behind each, and word of where a call is about to write a header.
//!
//! ```text
//! | blocks ... | room for a last header | trailer |
//! ```

use core::{mem::MaybeUninit, ptr::NonNull};

use super::{
    block::Units,
    body::Fit,
    calls::Shortage,
    descriptor::{HEADER_BYTES, RegionDescriptor, granule},
    outcome::Outcome,
    place::{Placement, plan},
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
}

impl Extent {
    fn of<P: Protection>(region: &RegionDescriptor) -> Option<Self> {
        Some(Self { first: NonNull::new(region.first)?, capacity: region.capacity_bytes(P::ECC) })
    }

    /// From the first header to the end of the last block.
    pub(crate) fn blocks(self) -> NonNull<[u8]> {
        NonNull::slice_from_raw_parts(self.first, self.capacity)
    }

    /// # Safety
    ///
    /// The region has a trailer.
    pub(crate) unsafe fn trailer(self) -> NonNull<u8> {
        // SAFETY: it follows the blocks, and the room for a last header.
        unsafe { self.first.add(self.capacity + HEADER_BYTES as usize) }
    }
}

impl<F: Fit, P: Protection, L: Lock> Locked<'_, HeapRef<'_, F, P, L>> {
    fn find_extent(self, mut is_wanted: impl FnMut(&RegionDescriptor) -> bool) -> Option<Extent> {
        let visit = |region: Region<'_, P>| {
            if is_wanted(region.descriptor) {
                Err(Extent::of::<P>(region.descriptor))
            } else {
                Ok(())
            }
        };
        self.try_each_region(visit).err()?
    }

    /// The region that is tried after so many others.
    pub(crate) fn extent(self, number: usize) -> Option<Extent> {
        let mut numbers = 0..;
        self.find_extent(|_| numbers.next() == Some(number))
    }

    pub(crate) fn extent_of(self, address: usize) -> Option<Extent> {
        self.find_extent(|region| region.holds(P::ECC, address))
    }
}

impl<F: Fit, P: Protection, L: Lock> HeapRef<'_, F, P, L> {
    /// Takes a block, or grows the one at `address` if that is not 0, and returns its payload. Under
    /// the same lock, `before` and `after` hear of the two addresses at which the block's payload and the
    /// next one start.
    ///
    /// # Safety
    ///
    /// `size` is at most `isize::MAX`. The caller owns the block at `address`, and moves its bytes if it
    /// starts lower afterwards.
    pub(crate) unsafe fn place_watched(
        self,
        address: usize,
        (size, align): (usize, usize),
        before: impl Fn(Locked<'_, HeapRef<'_, F, P, L>>, Extent, usize),
        after: impl Fn(Locked<'_, HeapRef<'_, F, P, L>>, Extent, usize),
    ) -> Result<(NonNull<[u8]>, Extent), Shortage> {
        let (mut placement, mut placed) = (Placement::new::<P>(size, align), None);
        // SAFETY: the region has this fit, and what a resize cuts off is given up.
        let outcome = unsafe {
            self.visit(address, |locked, held| {
                let Some(extent) = Extent::of::<P>(held.descriptor) else {
                    return Outcome::ELSEWHERE;
                };
                let region = held.words();
                // If the plan meets damage, `place` meets it too, and repairs it.
                let cut = region.top().ok().and_then(|top| {
                    plan::<F, P>(region, top, address, &mut placement.clone()).ok()
                });
                let block = cut.map(|cut| cut.block);
                let edges = block.iter().flat_map(|block| [block.at, block.end()]);
                let payloads = edges.map(|at| region.payload(at).addr());
                payloads.clone().for_each(|payload| before(locked, extent, payload));
                let outcome = held.place(address, &mut placement);
                if let (Ok(start), Some(block)) = (outcome.block(), block) {
                    payloads.for_each(|payload| after(locked, extent, payload));
                    let bytes = Units::<P>::to_bytes(block.size) - HEADER_BYTES as usize;
                    placed = Some((NonNull::slice_from_raw_parts(start, bytes), extent));
                }
                outcome
            })
        };
        placed.ok_or(outcome.block().err().unwrap_or(Shortage::Full))
    }
}
