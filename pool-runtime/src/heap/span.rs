//! Where a region is, and how its bytes are divided.
//!
//! ```text
//! control   | ... map 1 | map 0 | recent hole | guards | root 0 | root 1 | ...
//!                               ^ control
//! blocks    | pad | header | payload | header | next | prev | ... | footer | header |
//!                 ^ first            '--------------- a hole --------------' sentinel
//! ```

use core::{ops::Range, ptr::NonNull};

use crate::ecc::an_code::AnCode;

pub(crate) const HEADER_BYTES: u32 = 4;
/// A header, two links and a footer.
pub(crate) const MIN_BLOCK: u32 = 16;

/// Blocks start and end on multiples of this.
pub(crate) const fn granule(ecc: bool) -> u32 {
    if ecc { 16 } else { 8 }
}

pub(crate) const fn max_region_bytes(ecc: bool) -> usize {
    if ecc { 64 << 20 } else { 1 << 30 }
}

/// The size of the block for a request.
#[inline(always)]
pub(crate) const fn block_size(ecc: bool, size: usize) -> u32 {
    // No region is this large, and on 32 bits no layout is larger.
    let size = if usize::BITS > 32 && size > i32::MAX as usize { i32::MAX as usize } else { size };
    let rounded = (size as u32).wrapping_add(HEADER_BYTES + granule(ecc) - 1) & !(granule(ecc) - 1);
    if rounded < MIN_BLOCK && !ecc { MIN_BLOCK } else { rounded }
}

/// The control words at fixed places.
#[derive(Clone, Copy)]
pub(super) enum Control {
    /// The hole that the last call left, or 0 while the region is blank.
    RecentStart,
    /// First fit has no recent hole, and keeps its one root here.
    RecentSize,
    /// With ECC: the block that the scrubber checks next, or 0 for the first.
    Cursor,
    /// With ECC: the blocks between these two are beyond trust, and are never touched again.
    FenceStart,
    FenceEnd,
}

pub(super) const fn fixed_words(ecc: bool) -> u32 {
    if ecc { 5 } else { 2 }
}

/// How many control words a region has.
#[derive(Clone, Copy)]
pub(crate) struct IndexShape {
    pub(super) map_words: u32,
    pub(super) roots: u32,
}

impl IndexShape {
    #[inline]
    pub(crate) const fn words(self, ecc: bool) -> u32 {
        self.map_words.wrapping_add(fixed_words(ecc)).wrapping_add(self.roots)
    }
}

/// What all of a heap's regions share. The pointers are untyped so that the heap's body can take
/// them without being generic.
#[derive(Clone, Copy)]
pub(crate) struct Shared {
    /// A `Totals`.
    pub(super) totals: NonNull<()>,
    /// A `RegionLink`.
    pub(super) first_added: NonNull<()>,
    /// A `FaultLog`.
    pub(super) log: NonNull<()>,
    /// The declared region. In that region's own span it is `None`.
    pub(super) arena: Option<&'static Span>,
}

/// Everything that the heap's body needs to work in one region. A declared arena's span is a
/// constant, and an added region's is made from its descriptor.
#[derive(Clone, Copy)]
pub(crate) struct Span {
    pub(super) control: NonNull<u32>,
    /// The first block's header.
    pub(super) first: NonNull<u8>,
    /// The bytes from there to the sentinel.
    pub(super) capacity: u32,
    /// Without ECC, only the multiplier that makes headers' keys.
    pub(super) code: AnCode,
    pub(super) index: IndexShape,
    pub(super) shared: Shared,
    pub(super) is_arena: bool,
}

impl Span {
    /// # Safety
    ///
    /// `base` and `len` are multiples of the granule, and `len` has room for a block and keeps to
    /// `max_region_bytes`. `index` is for at least `len` bytes, and its words start at `words` and
    /// began as zeros. All of it stays valid, and belongs to the heap that `shared` describes.
    #[inline]
    pub(super) const unsafe fn new(
        ecc: bool,
        shared: Shared,
        (words, index): (NonNull<u32>, IndexShape),
        (base, len): (NonNull<u8>, u32),
    ) -> Self {
        // A heap inside one of our blocks is shorter, so its headers have other keys.
        let hash = AnCode::hash((len | 1).wrapping_mul(0x9E37_79B1));
        Self {
            // SAFETY: the fixed words follow the maps.
            control: unsafe { words.add(index.map_words as usize) },
            // SAFETY: the region is longer than a granule.
            first: unsafe { base.add((granule(ecc) - HEADER_BYTES) as usize) },
            capacity: len.wrapping_sub(granule(ecc)),
            // A header holds one of three values for each granule.
            code: if ecc { AnCode::for_range((len >> 4).wrapping_mul(3)) } else { hash },
            index,
            shared,
            is_arena: false,
        }
    }

    /// What the span's heap shares, with its arena.
    ///
    /// # Safety
    ///
    /// If this is an arena's span, it is the `'static` one.
    #[inline(always)]
    pub(super) unsafe fn heap(&self) -> Shared {
        // SAFETY: the caller vouches for the lifetime.
        let itself = unsafe { &*core::ptr::from_ref(self) };
        Shared {
            arena: if self.is_arena { Some(itself) } else { self.shared.arena },
            ..self.shared
        }
    }

    /// From the padding to the end of the sentinel.
    #[inline]
    pub(super) fn addresses(&self, ecc: bool) -> Range<usize> {
        let payload = self.first.as_ptr().addr().wrapping_add(HEADER_BYTES as usize);
        payload.wrapping_sub(granule(ecc) as usize)..payload.wrapping_add(self.capacity as usize)
    }

    /// Whether the region could serve a request if it were empty.
    #[inline]
    pub(super) fn has_room_for(&self, size: u32, align: usize) -> bool {
        gap(self.first.as_ptr().addr(), align).saturating_add(size as usize)
            <= self.capacity as usize
    }
}

/// How far past the header at `address` an aligned block starts. What is left in front is a hole.
#[inline]
pub(super) fn gap(address: usize, align: usize) -> usize {
    let gap = address.wrapping_add(HEADER_BYTES as usize).wrapping_neg() & align.wrapping_sub(1);
    if gap != 0 && gap < MIN_BLOCK as usize { gap.wrapping_add(align) } else { gap }
}
