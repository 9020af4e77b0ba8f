//! Where a region is, and how its bytes are divided.
//!
//! ```text
//! control   | recent hole | guards | root 0 | root 1 | ... | map 0 | map 1 | ...
//!
//! blocks    | pad | header | payload | header | next | prev | ... | footer | header |
//!                 ^ first            '--------------- a hole --------------' sentinel
//! ```

use core::{
    ops::Range,
    ptr::{self, NonNull},
};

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
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) const fn block_size(ecc: bool, size: usize) -> u32 {
    // No region is this large, and on 32 bits no layout is larger.
    let size = if usize::BITS > 32 && size > i32::MAX as usize { i32::MAX as usize } else { size };
    let rounded = (size as u32).wrapping_add(HEADER_BYTES + granule(ecc) - 1) & !(granule(ecc) - 1);
    if rounded == granule(ecc) { MIN_BLOCK } else { rounded }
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

/// Everything that the heap's body needs to work in one region. A heap is known by its *head*: the
/// constant span of its declared arena, or one with no capacity. An added region's span is made from
/// its descriptor. Three pointers are untyped, so that the body can take them without being generic.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct Span {
    /// The first block's header.
    pub(super) first: *mut u8,
    /// The bytes from there to the sentinel.
    pub(super) capacity: u32,
    pub(super) control: *mut u32,
    /// Without ECC, only the multiplier that makes headers' keys.
    pub(super) code: AnCode,
    /// The heap's `Totals`.
    pub(super) totals: NonNull<()>,
    pub(super) roots: u32,
    pub(super) maps: *mut u32,
    pub(super) control_end: *mut u32,
    /// The heap's `FaultLog`.
    pub(super) log: NonNull<()>,
    /// The `RegionLink` to the next region.
    pub(super) next: NonNull<()>,
    /// Null in the head itself.
    pub(super) head: *const Span,
}

impl Span {
    /// The head of a heap with no arena.
    #[inline(always)]
    pub(super) const fn empty(log: NonNull<()>, totals: NonNull<()>, next: NonNull<()>) -> Self {
        // A `Heap` makes this for each call, and a run of zeros would be a call to `memset`.
        let (none, code) = (ptr::dangling_mut::<u32>(), AnCode::hash(0));
        Self {
            control: none,
            code,
            first: none.cast(),
            capacity: 0,
            totals,
            roots: 0,
            maps: none,
            control_end: none,
            log,
            next,
            head: ptr::null(),
        }
    }

    /// The same heap's span for other memory. For that to be sound, `base` and `len` are multiples of
    /// the granule, `len` has room for a block and keeps to `max_region_bytes`, and `index` is for at
    /// least `len` bytes. Its words start at `control`, and began as zeros.
    #[inline(always)]
    pub(super) const fn over(
        self,
        ecc: bool,
        (control, index): (*mut u32, IndexShape),
        (base, len): (*mut u8, u32),
    ) -> Self {
        // A heap inside one of our blocks is shorter, so its headers have other keys.
        let hash = AnCode::hash((len | 1).wrapping_mul(0x9E37_79B1));
        let maps = control.wrapping_add(fixed_words(ecc).wrapping_add(index.roots) as usize);
        Self {
            control,
            // A header holds one of three values for each granule.
            code: if ecc { AnCode::for_range((len >> 4).wrapping_mul(3)) } else { hash },
            first: base.wrapping_add((granule(ecc) - HEADER_BYTES) as usize),
            capacity: len.wrapping_sub(granule(ecc)),
            roots: index.roots,
            maps,
            control_end: maps.wrapping_add(index.map_words as usize),
            ..self
        }
    }

    #[inline(always)]
    pub(super) fn head(&self) -> &Self {
        // SAFETY: only a walk makes other spans than the head, and it borrows that.
        unsafe { self.head.as_ref() }.unwrap_or(self)
    }

    #[inline(always)]
    pub(super) fn holds(&self, ecc: bool, address: usize) -> bool {
        let base = self.first.addr().wrapping_sub((granule(ecc) - HEADER_BYTES) as usize);
        address.wrapping_sub(base) < self.capacity.wrapping_add(granule(ecc)) as usize
    }

    /// From the padding to the end of the sentinel.
    #[inline]
    pub(super) fn addresses(&self, ecc: bool) -> Range<usize> {
        let payload = self.first.addr().wrapping_add(HEADER_BYTES as usize);
        payload.wrapping_sub(granule(ecc) as usize)..payload.wrapping_add(self.capacity as usize)
    }
}

/// How far past the header at `address` an aligned block starts. What is left in front is a hole.
#[inline]
pub(super) fn gap(address: usize, align: usize) -> usize {
    let gap = address.wrapping_add(HEADER_BYTES as usize).wrapping_neg() & align.wrapping_sub(1);
    if gap != 0 && gap < MIN_BLOCK as usize { gap.wrapping_add(align) } else { gap }
}
