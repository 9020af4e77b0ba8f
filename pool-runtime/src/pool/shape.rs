//! The geometry of a run of equal blocks.

#![forbid(unsafe_code)]

use crate::ecc::{an_code::inverse, seal::UNIT_BYTES};

/// The most blocks in a class or a pool.
pub const MAX_BLOCKS: usize = 65_535;
/// Unless something asks for more, no block is aligned to more.
pub const MAX_NATURAL_ALIGN: usize = 16;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Shape {
    /// A multiple of 4, and not zero.
    block_size: u32,
    /// The inverse of the block size's odd factor, which divides with one multiplication.
    inverse: u32,
    count: u16,
    /// The block size's trailing zeros.
    shift: u8,
    /// Whether a block has a tag for each unit, rather than just one.
    sealable: bool,
}

impl Shape {
    /// The caller keeps to `MAX_BLOCKS`, and to 2 GiB in all.
    pub(crate) const fn new(block_size: usize, count: usize) -> Self {
        let shift = block_size.trailing_zeros() % u32::BITS;
        Self {
            block_size: block_size as u32,
            inverse: inverse((block_size as u32 >> shift) | 1),
            count: count as u16,
            shift: shift as u8,
            sealable: false,
        }
    }

    pub(crate) const fn sealable(self, sealable: bool) -> Self {
        Self { sealable, ..self }
    }

    pub(crate) const fn block_size(&self) -> usize {
        self.block_size as usize
    }

    pub(crate) const fn count(&self) -> u32 {
        self.count as u32
    }

    pub(crate) const fn bytes(&self) -> usize {
        self.block_size() * self.count as usize
    }

    pub(crate) const fn is_sealable(&self) -> bool {
        self.sealable
    }

    /// The length of one of a block's units. Only the last may be short.
    #[inline(always)]
    pub(crate) fn unit_words(&self, unit: u32) -> usize {
        (self.block_size() - unit as usize * UNIT_BYTES).min(UNIT_BYTES) / size_of::<u32>()
    }

    pub(crate) const fn tags_per_block(&self) -> u32 {
        if self.sealable { (self.block_size - 1) / UNIT_BYTES as u32 + 1 } else { 1 }
    }

    pub(crate) const fn tags(&self) -> usize {
        self.tags_per_block() as usize * self.count as usize
    }

    /// The index of the block that starts at `offset`, or at least `count` if none does.
    #[inline(always)]
    pub(crate) const fn index_at(&self, offset: u32) -> u32 {
        offset.wrapping_mul(self.inverse).rotate_right(self.shift as u32)
    }
}

/// The boundary that blocks of this size start on when nothing asks for more.
pub(crate) const fn natural_align(block_size: usize) -> usize {
    1 << (block_size | MAX_NATURAL_ALIGN).trailing_zeros()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_start_of_a_block_has_an_index() {
        for block_size in (4..300).step_by(4) {
            let shape = Shape::new(block_size as usize, 37);
            for offset in (0..block_size * 40).chain(u32::MAX - 600..=u32::MAX) {
                let expected = (offset % block_size == 0).then_some(offset / block_size);
                let index = Some(shape.index_at(offset));
                assert_eq!(index.filter(|&i| i < 37), expected.filter(|&i| i < 37));
            }
        }
    }
}
