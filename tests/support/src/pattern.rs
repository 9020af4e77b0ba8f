//! Raw blocks filled with bytes that show if anyone else writes to them.

use core::{alloc::Layout, ptr::NonNull};

use pool_runtime::{AllocError, PoolSet};

/// The byte at `index` of the pattern for `seed`.
pub fn byte(seed: u32, index: usize) -> u8 {
    (seed.wrapping_mul(0x9E37_79B1) >> 24) as u8 ^ (index as u8).wrapping_mul(37) ^ seed as u8
}

/// A live, filled block. Dropping it leaks it.
#[derive(Debug)]
pub struct Filled {
    start: NonNull<u8>,
    size: usize,
    seed: u32,
}

// SAFETY: it owns its block.
unsafe impl Send for Filled {}

impl Filled {
    /// Takes a block from `S`, checks its alignment, and fills it.
    pub fn new<S: PoolSet>(layout: Layout, seed: u32) -> Result<Self, AllocError> {
        let block = Self { start: S::alloc_raw(layout)?, size: layout.size(), seed };
        assert!(block.address().is_multiple_of(layout.align()), "a block is misaligned");
        block.fill_from(0);
        Ok(block)
    }

    fn fill_from(&self, first: usize) {
        // SAFETY: the block has `size` bytes.
        (first..self.size)
            .for_each(|index| unsafe { self.start.add(index).write(byte(self.seed, index)) });
    }

    /// Where it starts.
    pub fn start(&self) -> NonNull<u8> {
        self.start
    }

    /// Where it starts, as a number.
    pub fn address(&self) -> usize {
        self.start.addr().get()
    }

    /// The bytes that were asked for.
    pub fn size(&self) -> usize {
        self.size
    }

    /// The addresses whose byte is not the one written.
    pub fn damage(&self) -> impl Iterator<Item = usize> {
        // SAFETY: the block has `size` bytes, and all were written.
        let differs =
            |&index: &usize| unsafe { self.start.add(index).read() } != byte(self.seed, index);
        (0..self.size).filter(differs).map(|index| self.address() + index)
    }

    /// Panics if a byte has changed.
    #[track_caller]
    pub fn verify(&self) {
        assert_eq!(self.damage().next(), None, "a live block was overwritten");
    }

    /// Reallocates, and checks the kept bytes and the alignment.
    ///
    /// # Safety
    ///
    /// The block is from `S`.
    #[track_caller]
    pub unsafe fn resize<S: PoolSet>(&mut self, layout: Layout) -> Result<(), AllocError> {
        // SAFETY: the block is live, and only the new pointer is kept.
        self.start =
            unsafe { S::realloc_raw(self.start, layout) }.inspect_err(|_| self.verify())?;
        assert!(self.address().is_multiple_of(layout.align()), "a block is misaligned");
        let kept = core::mem::replace(&mut self.size, layout.size());
        self.fill_from(kept);
        self.verify();
        Ok(())
    }

    /// Checks the bytes, and frees the block. If it is not from `S`, that is refused and this panics.
    #[track_caller]
    pub fn free<S: PoolSet>(self) {
        self.verify();
        // SAFETY: the block is live, and is given up.
        assert_eq!(unsafe { S::free_raw(self.start) }, Ok(()));
    }
}
