//! Where the user's blocks are on the heap: a map of their starts, and a word in front of each.
//!
//! ```text
//! | the heap's header | ... | lead? | extent | header | the user's block ... |
//!                     ^ payload                       ^ marked in the map
//! ```
//!
//! The extent has the size of the heap's block, and whether the user's is freed. An alignment above 16 needs a
//! longer *lead*, which then has a word too. The map lets a walk leave the lock anywhere, and tells a block
//! from any other pointer without reading what that points to.

use core::{cell::Cell, marker::PhantomData, ptr::NonNull};

use super::{
    block::{Block, Field},
    options::GUARD_BYTES,
};
use crate::{
    ecc::an_code::STRONG,
    heap::{self, Extent, granule},
    layers::options::LayerOptions,
    owner::Locked,
    platform::fill::fill,
    set::Set,
};

/// Under `debug` a heap has ECC. This is also the shortest lead.
pub(super) const GRANULE_BYTES: usize = granule(true) as usize;
pub(super) const HEAP_HEADER_BYTES: usize = heap::HEADER_BYTES as usize;

const HAS_LEAD: u32 = 1;
const IS_FREED: u32 = 2;
const FLAG_BITS: u32 = 2;
/// A link has the region's number above the granule's.
const GRANULE_BITS: u32 = 23;

/// No flipped bit makes a user's bytes pass for a header.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Marking {
    None = 0,
    /// A live block whose extent is damaged, which was reported.
    Lost = 1,
    /// A live block, or one in the quarantine.
    Block = 3,
}

/// A user's block, and the heap's around it.
#[derive(Clone, Copy)]
pub(super) struct HeapBlock {
    pub(super) block: Block,
    pub(super) lead: usize,
    pub(super) is_freed: bool,
}

impl HeapBlock {
    /// # Safety
    ///
    /// The payload is a live block's, which has `bytes` with its header. The lead is a power of two, is at
    /// least a granule, and leaves a granule.
    #[inline(always)]
    pub(super) unsafe fn new(payload: NonNull<u8>, bytes: usize, lead: usize) -> Self {
        // SAFETY: so the payload has both margins.
        let block = unsafe {
            Block::new(payload.add(lead), bytes - lead - HEAP_HEADER_BYTES - GUARD_BYTES)
        };
        Self { block, lead, is_freed: false }
    }

    #[inline(always)]
    pub(super) fn payload(self) -> NonNull<u8> {
        // SAFETY: the lead is part of the same block.
        unsafe { self.block.start().sub(self.lead) }
    }

    /// As the heap counts them.
    #[inline(always)]
    pub(super) fn bytes(self) -> usize {
        HEAP_HEADER_BYTES + self.lead + self.block.capacity() + GUARD_BYTES
    }

    #[inline(always)]
    pub(super) fn write_extent(self) {
        let mut value = ((self.bytes() / GRANULE_BYTES) as u32) << FLAG_BITS;
        if self.lead > GRANULE_BYTES {
            self.block.store(Field::Lead, STRONG.encode(self.lead.trailing_zeros()));
            value |= HAS_LEAD;
        }
        let value = if self.is_freed { value | IS_FREED } else { value };
        self.block.store(Field::Extent, STRONG.encode(value));
    }

    /// Whether it is in the quarantine, and not just on its way there.
    #[inline(always)]
    pub(super) fn is_resting(self) -> bool {
        self.is_freed && !self.block.is_idle()
    }
}

/// A granule of a region at which a user's block could start, while the lock is held.
#[derive(Clone, Copy)]
pub(super) struct Spot<'l> {
    extent: Extent,
    /// From 1 to below the region's count.
    granule: usize,
    held: PhantomData<&'l Cell<()>>,
}

impl<'l, D: LayerOptions> Locked<'l, Set<D>> {
    #[inline(always)]
    fn spot(self, extent: Extent, granule: usize) -> Option<Spot<'l>> {
        let is_inside = (1..extent.blocks().len() / GRANULE_BYTES).contains(&granule);
        // An added region's map was cleared as it came.
        if is_inside && self.is_prepared() {
            Some(Spot { extent, granule, held: PhantomData })
        } else {
            None
        }
    }

    /// The region's first spot from this granule on.
    #[inline]
    pub(super) fn spot_from(self, region: usize, granule: usize) -> Option<Spot<'l>> {
        self.spot(self.heap().extent(region)?, granule.max(1))
    }

    #[inline(always)]
    pub(super) fn spot_in(self, extent: Extent, address: usize) -> Option<Spot<'l>> {
        let offset = address.wrapping_sub(extent.blocks().addr().get() + HEAP_HEADER_BYTES);
        self.spot(extent, offset.rotate_right(GRANULE_BYTES.ilog2()))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn spot_at(self, address: usize) -> Option<Spot<'l>> {
        self.spot_in(self.heap().extent_of(address)?, address)
    }

    /// The set's own pointer to the user's block at `address`, its lead, and the bytes of the heap's block around
    /// it. Unless it `is_known` to be a block, it must be a live one.
    pub(crate) fn heap_block_around(
        self,
        address: usize,
        is_known: bool,
    ) -> Option<(NonNull<u8>, usize, usize)> {
        let spot = self.spot_at(address)?;
        let found =
            if is_known { spot.block() } else { spot.marked_block() }.filter(|it| !it.is_freed)?;
        Some((found.block.start(), found.lead, found.bytes()))
    }

    /// Any bits lead to a spot or to none.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn follow(self, link: u32) -> Option<Spot<'l>> {
        let extent = self.heap().extent((link >> GRANULE_BITS) as usize)?;
        self.spot(extent, link as usize & ((1 << GRANULE_BITS) - 1))
    }
}

impl<'l> Spot<'l> {
    /// # Safety
    ///
    /// The region has a map, and nothing else uses either for `'l`.
    #[cfg(feature = "inspect")]
    pub(super) unsafe fn all_marked(extent: Extent) -> impl Iterator<Item = Self> {
        (1..extent.blocks().len() / GRANULE_BYTES)
            .map(move |granule| Self { extent, granule, held: PhantomData })
            .filter(|spot| spot.marking() == Marking::Block)
    }

    #[inline(always)]
    pub(super) fn granule(self) -> usize {
        self.granule
    }

    /// It is not 0.
    #[inline(always)]
    pub(super) fn link(self) -> u32 {
        (self.extent.number as u32) << GRANULE_BITS | self.granule as u32
    }

    /// The words in front of it, as if a block with no bytes started here.
    #[inline(always)]
    pub(super) fn header(self) -> Block {
        let offset = HEAP_HEADER_BYTES + self.granule * GRANULE_BYTES;
        // SAFETY: the region has the heap's header and a granule in front of the spot, and 12 bytes behind it.
        unsafe { Block::new(self.extent.blocks().cast::<u8>().add(offset), 0) }
    }

    #[inline(always)]
    fn cell(self) -> &'l Cell<u8> {
        // SAFETY: the trailer has a byte for every four granules. It was cleared, and the lock guards it.
        unsafe { self.extent.trailer().add(self.granule / 4).cast().as_ref() }
    }

    #[inline(always)]
    pub(super) fn marking(self) -> Marking {
        match self.cell().get() >> (self.granule % 4 * 2) & 3 {
            0 => Marking::None,
            3 => Marking::Block,
            _ => Marking::Lost,
        }
    }

    #[inline(always)]
    pub(super) fn mark(self, marking: Marking) {
        let (cell, shift) = (self.cell(), self.granule % 4 * 2);
        cell.set(cell.get() & !(3 << shift) | (marking as u8) << shift);
    }

    /// The block whose extent lies in front of the spot, unless that is damaged.
    #[inline(always)]
    pub(super) fn block(self) -> Option<HeapBlock> {
        let header = self.header();
        let value = STRONG.decode(header.load(Field::Extent));
        let lead_granules = match value & HAS_LEAD {
            0 => 1,
            _ => 1usize.checked_shl(STRONG.decode(header.load(Field::Lead)))? / GRANULE_BYTES,
        };
        let (first, granules) =
            (self.granule.checked_sub(lead_granules)?, (value >> FLAG_BITS) as usize);
        let room = self.extent.blocks().len() / GRANULE_BYTES - first;
        // SAFETY: the code confirms the words, and whatever they hold, the block lies in the region.
        (0 < lead_granules && lead_granules < granules && granules <= room).then(|| unsafe {
            let lead = lead_granules * GRANULE_BYTES;
            let block = HeapBlock::new(header.start().sub(lead), granules * GRANULE_BYTES, lead);
            HeapBlock { is_freed: value & IS_FREED != 0, ..block }
        })
    }

    /// The marked block that starts here, unless its extent is damaged.
    #[inline(always)]
    pub(super) fn marked_block(self) -> Option<HeapBlock> {
        if self.marking() == Marking::Block { self.block() } else { None }
    }

    /// The first marked spot from this one on. If there is none within `distance`, the granule to go on from.
    pub(super) fn next_marked(mut self, distance: usize) -> Result<Self, usize> {
        let end = (self.granule + distance).min(self.extent.blocks().len() / GRANULE_BYTES);
        while self.granule < end {
            match self.cell().get() {
                0 => self.granule = (self.granule | 3) + 1,
                _ if self.marking() == Marking::Block => return Ok(self),
                _ => self.granule += 1,
            }
        }
        Err(self.granule)
    }

    /// The nearest marked spot up to this one.
    pub(super) fn previous_marked(mut self) -> Option<Self> {
        while self.granule > 0 {
            match self.cell().get() {
                0 => self.granule = (self.granule & !3).saturating_sub(1),
                _ if self.marking() == Marking::Block => return Some(self),
                _ => self.granule -= 1,
            }
        }
        None
    }
}

/// # Safety
///
/// The set was just reset, and no other call on it is running.
pub(super) unsafe fn clear_maps<D: LayerOptions>() {
    for extent in Set::<D>::extents() {
        let bytes = D::OUTLINE.options.margins.trailer_bytes(extent.blocks().len());
        // SAFETY: under `debug` every region has a trailer, and nothing else is using it.
        unsafe { fill(extent.trailer(), bytes, 0) };
    }
}
