//! Where a region is, and how its bytes are divided.
//!
//! ```text
//! control   | ... | root 1 | root 0 | control words | map 0 | map 1 | ...
//!                                   ^ control
//!
//! blocks    | pad | header | payload | header | next | prev | ... | footer | header | ... | top ... |
//!                 ^ first            '--------------- a hole --------------'
//! ```

use core::{
    ops::Range,
    ptr::{self, NonNull},
};

use crate::{
    ecc::an_code::{AnCode, CONFIRMED_MAX, STRONG},
    platform::hint::cold,
};

pub(crate) const HEADER_BYTES: u32 = 4;
/// A header, two links and a footer.
pub(crate) const MIN_BLOCK_BYTES: u32 = 16;

/// Blocks start and end on multiples of this many bytes.
pub const fn granule(ecc: bool) -> u32 {
    if ecc { 16 } else { 8 }
}

/// The most that a region may have.
pub const fn max_region_bytes(ecc: bool) -> usize {
    if ecc { 64 << 20 } else { 1 << 30 }
}

/// The bytes of the block for a request.
#[inline]
pub const fn block_bytes(ecc: bool, size: usize) -> u32 {
    // No region is this large, and on 32 bits no layout is larger.
    let size = if usize::BITS > 32 && size > i32::MAX as usize { i32::MAX as usize } else { size };
    let rounded = (size as u32).wrapping_add(HEADER_BYTES + granule(ecc) - 1) & !(granule(ecc) - 1);
    if rounded == granule(ecc) { MIN_BLOCK_BYTES } else { rounded }
}

/// How many roots and maps a region's index has.
#[derive(Clone, Copy)]
pub(crate) struct IndexShape {
    pub(super) roots: u32,
    pub(super) maps: u32,
}

impl IndexShape {
    /// All of a region's words outside its blocks. With ECC each map is kept twice.
    #[inline]
    pub(crate) const fn words(self, ecc: bool) -> u32 {
        self.roots.wrapping_add(control_words(ecc)).wrapping_add(self.maps << ecc as u32)
    }
}

/// The size of a `ControlWords`.
pub(super) const fn control_words(ecc: bool) -> u32 {
    if ecc { 6 } else { 3 }
}

/// All that a call needs to work in one region.
///
/// A heap is known by its *head*: the descriptor of its declared arena, which is a constant, or one
/// with no granules. An added region's descriptor is made from its record for each call. The pointers
/// are untyped, so that one copy of the heap's code serves every set.
///
/// The Thumb-2 routines load the first fields with one instruction, in this order.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct RegionDescriptor {
    /// The region's `ControlWords`.
    pub(super) control: *mut u32,
    /// The heap's `Totals`.
    pub(super) totals: NonNull<()>,
    /// With ECC, the region's code. Without, what makes a header's key from its address.
    pub(super) multiplier: u32,
    /// The first block's header.
    pub(super) first: *mut u8,
    /// The room for blocks.
    pub(super) granules: u32,
    /// With ECC, the inverse of the multiplier.
    pub(super) inverse: u32,
    pub(super) index: IndexShape,
    /// With ECC, what a header's key has besides its position. It is 0 under the strong code.
    pub(super) key_base: u32,
    /// The heap's `FaultLog`.
    pub(super) log: NonNull<()>,
    /// The heap's `RegionLink` to its first added region.
    pub(super) first_added: NonNull<()>,
    /// Null in the head itself.
    pub(super) head: *const Self,
}

/// With ECC a header has one of so many values for each granule: a hole's size, or a used block's with
/// or without its flag.
const HEADER_VALUES: u32 = 3;
/// Keeps the headers of the wider codes far from 0 and from all ones, which are common in payloads.
const WIDE_KEY_BASE: u32 = 0x6000_0000;

impl RegionDescriptor {
    /// The head of a heap with no arena.
    #[inline]
    pub(super) const fn empty(
        log: NonNull<()>,
        totals: NonNull<()>,
        first_added: NonNull<()>,
    ) -> Self {
        // A `Heap` makes this for each call, and a run of zeros would be a call to `memset`.
        const UNUSED: u32 = 4;
        let nowhere = ptr::without_provenance_mut(UNUSED as usize);
        Self {
            control: nowhere,
            totals,
            first: nowhere.cast(),
            multiplier: UNUSED,
            granules: 0,
            inverse: UNUSED,
            index: IndexShape { roots: UNUSED, maps: UNUSED },
            key_base: UNUSED,
            log,
            first_added,
            head: ptr::null(),
        }
    }

    /// The same heap's descriptor for other memory: `index.words(ecc)` words from `words` on, and
    /// `granules` and one more from `base` on, which is a multiple of the granule.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) const fn over(
        &self,
        ecc: bool,
        (words, index): (*mut u32, IndexShape),
        (base, granules): (*mut u8, u32),
    ) -> Self {
        let (code, key_base) = if !ecc {
            // A heap inside one of our blocks is shorter, so its headers have other keys.
            (AnCode::hash(granules.wrapping_mul(0x9E37_79B1) | 1), 0)
        } else if granules < CONFIRMED_MAX / HEADER_VALUES {
            (STRONG, 0)
        } else {
            cold();
            (AnCode::for_range(granules.wrapping_add(1).wrapping_mul(HEADER_VALUES)), WIDE_KEY_BASE)
        };
        Self {
            control: words.wrapping_add(index.roots as usize),
            first: base.wrapping_add((granule(ecc) - HEADER_BYTES) as usize),
            multiplier: code.multiplier,
            granules,
            inverse: code.inverse,
            index,
            key_base,
            ..*self
        }
    }

    #[inline]
    pub(super) fn head(&self) -> &Self {
        // SAFETY: only a walk makes other descriptors than the head, and it borrows the head.
        if self.head.is_null() { self } else { unsafe { &*self.head } }
    }

    #[inline]
    pub(super) const fn code(&self) -> AnCode {
        AnCode { multiplier: self.multiplier, inverse: self.inverse }
    }

    /// With ECC, whether the region is small enough for the strong code: up to 2.3 MiB.
    #[inline]
    pub(super) const fn has_strong_code(&self) -> bool {
        self.key_base == 0
    }

    #[inline]
    pub(super) const fn capacity_bytes(&self, ecc: bool) -> usize {
        self.granules.wrapping_mul(granule(ecc)) as usize
    }

    /// The blocks, with the padding at both ends.
    #[inline]
    pub(super) fn addresses(&self, ecc: bool) -> Range<usize> {
        let payload = self.first.addr().wrapping_add(HEADER_BYTES as usize);
        payload.wrapping_sub(granule(ecc) as usize)..payload.wrapping_add(self.capacity_bytes(ecc))
    }

    #[inline]
    pub(super) fn holds(&self, ecc: bool, address: usize) -> bool {
        let start =
            self.first.addr().wrapping_sub(granule(ecc).wrapping_sub(HEADER_BYTES) as usize);
        address.wrapping_sub(start)
            < self.granules.wrapping_add(1).wrapping_mul(granule(ecc)) as usize
    }
}

/// How many bytes past `payload` an aligned payload can start. What is left in front is a hole.
#[inline]
pub(super) fn gap_bytes(payload: usize, align: usize) -> usize {
    let gap = payload.wrapping_neg() & align.wrapping_sub(1);
    if gap != 0 && gap < MIN_BLOCK_BYTES as usize { gap.wrapping_add(align) } else { gap }
}
