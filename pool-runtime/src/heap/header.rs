//! The word in front of every block: its size and two flags.

#![forbid(unsafe_code)]

use core::marker::PhantomData;

use crate::code::Protection;

pub(super) const HEADER_BYTES: u32 = 4;

const USED: u32 = 1;
const AFTER_HOLE: u32 = 2;
const FLAGS: u32 = USED | AFTER_HOLE;

/// With ECC the size counts words, to stay within a coded word's 22 bits.
#[derive(Clone, Copy)]
pub(super) struct Header<P>(u32, PhantomData<P>);

impl<P: Protection> Header<P> {
    const SCALE: u32 = if P::ECC { 4 } else { 1 };

    #[inline(always)]
    pub(super) const fn from_value(value: u32) -> Self {
        Self(value, PhantomData)
    }

    #[inline(always)]
    pub(super) const fn value(self) -> u32 {
        self.0
    }

    /// The largest value that a block of up to `size` can have.
    #[inline(always)]
    pub(super) const fn max_value(size: u32) -> u32 {
        size / Self::SCALE + FLAGS
    }

    #[inline(always)]
    pub(super) const fn hole(size: u32) -> Self {
        Self::from_value(size / Self::SCALE)
    }

    #[inline(always)]
    pub(super) const fn used(size: u32, after_hole: bool) -> Self {
        Self::from_value(size / Self::SCALE + USED + if after_hole { AFTER_HOLE } else { 0 })
    }

    #[inline(always)]
    pub(super) const fn size(self) -> u32 {
        (self.0 & !FLAGS) * Self::SCALE
    }

    /// The size of a block that is known to be a hole, and so has no flags.
    #[inline(always)]
    pub(super) const fn hole_size(self) -> u32 {
        self.0.wrapping_mul(Self::SCALE)
    }

    /// Whether this is a hole of 1 to `room` bytes. Turning puts a flag out of range too.
    #[inline(always)]
    pub(super) const fn is_hole_within(self, room: u32) -> bool {
        self.0.wrapping_sub(FLAGS + 1).rotate_right(FLAGS.count_ones())
            < room / Self::SCALE / (FLAGS + 1)
    }

    #[inline(always)]
    pub(super) const fn is_used(self) -> bool {
        self.0 & USED != 0
    }

    #[inline(always)]
    pub(super) const fn is_after_hole(self) -> bool {
        self.0 & AFTER_HOLE != 0
    }

    #[inline(always)]
    pub(super) const fn toggle_after_hole(self) -> Self {
        Self::from_value(self.0 ^ AFTER_HOLE)
    }
}
