//! Blocks, holes and headers as numbers. Nothing here touches memory.
//!
//! Positions and sizes count *units*: bytes without ECC, and granules with it, which keeps them within
//! the range of their code. So what a word holds is used as it is, with no shift.

#![forbid(unsafe_code)]

use core::marker::PhantomData;

use super::descriptor::{MIN_BLOCK_BYTES, block_bytes, granule};
use crate::Protection;

/// The constants of the units that `P` counts in.
pub(super) struct Units<P>(PhantomData<P>);

impl<P: Protection> Units<P> {
    /// A unit has 2 to this power of bytes.
    pub(super) const BYTE_BITS: u32 = if P::ECC { granule(true).ilog2() } else { 0 };
    /// A granule has 2 to this power of units.
    pub(super) const GRANULE_BITS: u32 = granule(P::ECC).ilog2() - Self::BYTE_BITS;
    pub(super) const GRANULE: u32 = 1 << Self::GRANULE_BITS;
    pub(super) const MIN_BLOCK: u32 = MIN_BLOCK_BYTES >> Self::BYTE_BITS;

    #[inline]
    pub(super) const fn to_bytes(units: u32) -> usize {
        (units << Self::BYTE_BITS) as usize
    }

    /// The size of the block for a request.
    #[inline]
    pub(super) const fn for_request(bytes: usize) -> u32 {
        block_bytes(P::ECC, bytes) >> Self::BYTE_BITS
    }
}

/// The position of a header in its region.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[repr(transparent)]
pub(super) struct Position(pub(super) u32);

impl Position {
    #[inline]
    pub(super) const fn forward(self, units: u32) -> Self {
        Self(self.0.wrapping_add(units))
    }

    #[inline]
    pub(super) const fn back(self, units: u32) -> Self {
        Self(self.0.wrapping_sub(units))
    }

    #[inline]
    pub(super) const fn distance_to(self, later: Self) -> u32 {
        later.0.wrapping_sub(self.0)
    }
}

/// A word of a block, by its distance in bytes from the header.
#[derive(Clone, Copy)]
pub(super) struct Field(pub(super) isize);

impl Field {
    /// The footer of the hole in front.
    pub(super) const FOOTER: Self = Self(-4);
    pub(super) const HEADER: Self = Self(0);
    pub(super) const NEXT: Self = Self(4);
    pub(super) const PREV: Self = Self(8);
}

/// A used block or a hole, with its header. A size of 0 stands for none.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Span {
    pub(super) at: Position,
    pub(super) size: u32,
}

impl Span {
    #[inline]
    pub(super) const fn or_larger(self, other: Self) -> Self {
        if other.size > self.size { other } else { self }
    }

    #[inline]
    pub(super) const fn empty(at: Position) -> Self {
        Self { at, size: 0 }
    }

    #[inline]
    pub(super) const fn between(at: Position, end: Position) -> Self {
        Self { at, size: at.distance_to(end) }
    }

    #[inline]
    pub(super) const fn end(self) -> Position {
        self.at.forward(self.size)
    }

    /// The first `size` units, and the rest.
    #[inline]
    pub(super) const fn split(self, size: u32) -> (Self, Self) {
        let rest = Self { at: self.at.forward(size), size: self.size.wrapping_sub(size) };
        (Self { at: self.at, size }, rest)
    }
}

/// The flag of a used block that follows a hole.
pub(super) const AFTER_HOLE: u32 = 1;

/// The value in a header: a used block's size and flag, or minus a hole's size.
#[derive(Clone, Copy)]
pub(super) struct Header<P>(pub(super) u32, PhantomData<P>);

impl<P> PartialEq for Header<P> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<P: Protection> Header<P> {
    /// A size in bytes leaves its low bits free for the flag. One in granules makes room.
    const FLAG_BITS: u32 = P::ECC as u32;

    #[inline]
    pub(super) const fn of(value: u32) -> Self {
        Self(value, PhantomData)
    }

    #[inline]
    pub(super) const fn used(size: u32, is_after_hole: bool) -> Self {
        Self::of(size << Self::FLAG_BITS | is_after_hole as u32)
    }

    #[inline]
    pub(super) const fn hole(size: u32) -> Self {
        Self::of(size.wrapping_neg())
    }

    #[inline]
    pub(super) const fn is_hole(self) -> bool {
        self.0.cast_signed() < 0
    }

    /// Only for a used block.
    #[inline]
    pub(super) const fn is_after_hole(self) -> bool {
        self.0 & AFTER_HOLE != 0
    }

    #[inline]
    pub(super) const fn used_size(self) -> u32 {
        if P::ECC { self.0 >> Self::FLAG_BITS } else { self.0 & !AFTER_HOLE }
    }

    #[inline]
    pub(super) const fn hole_size(self) -> u32 {
        self.0.wrapping_neg()
    }

    #[inline]
    pub(super) const fn size(self) -> u32 {
        if self.is_hole() { self.hole_size() } else { self.used_size() }
    }

    /// Whether this is a used block of 1 to `granules` granules.
    #[inline]
    pub(super) const fn is_used_within(self, granules: u32) -> bool {
        Self::granules_in(self.used_size().wrapping_sub(Units::<P>::GRANULE)) < granules
    }

    /// Whether this is a used block of at most `granules` granules that follows a used one.
    #[inline]
    pub(super) const fn is_unflagged_within(self, granules: u32) -> bool {
        self.0.rotate_right(Units::<P>::GRANULE_BITS + Self::FLAG_BITS) <= granules
    }

    /// Whether this is a hole of fewer than `granules` granules.
    #[inline]
    pub(super) const fn is_hole_below(self, granules: u32) -> bool {
        Self::granules_in(self.hole_size()) < granules
    }

    /// Rotating makes a size that is no whole number of granules far too large.
    #[inline]
    const fn granules_in(size: u32) -> u32 {
        size.rotate_right(Units::<P>::GRANULE_BITS)
    }
}
