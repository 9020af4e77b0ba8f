//! Each heap, placing its blocks as it would on a 32-bit board.
//!
//! Ours does so on any PC. The peers count their headers and granules in words, so on 64 bits they
//! would waste twice the bytes. They get every size, alignment and arena doubled instead, which
//! makes their memory a board's drawn at twice the scale.

use std::{
    alloc::{GlobalAlloc, Layout},
    mem::MaybeUninit,
    ptr::NonNull,
};

use pool_runtime::{Heap, Lock, NoEcc, Tlsf};
use talc::{
    base::binning::{Binning, linear_extent_then_linearly_divided_exponential_binning},
    cell::TalcCell,
    source::Manual,
};

/// A word here over a word on a board.
pub(crate) const WORD_SCALE: usize = size_of::<usize>() / size_of::<u32>();

pub(crate) type Memory = &'static mut [MaybeUninit<u8>];

/// A heap under test.
pub(crate) trait Contender {
    const NAME: &str;
    /// How many bytes here stand for one on a board.
    const SCALE: usize;

    fn over(memory: Memory) -> Self;

    /// # Safety
    ///
    /// The size is not 0.
    unsafe fn alloc(&mut self, layout: Layout) -> Option<NonNull<u8>>;

    /// # Safety
    ///
    /// The block is this heap's, live, and of that layout.
    unsafe fn free(&mut self, block: NonNull<u8>, layout: Layout);

    /// # Safety
    ///
    /// As for `free`. The new layout has the old alignment, and its size is not 0.
    unsafe fn realloc(
        &mut self,
        block: NonNull<u8>,
        old: Layout,
        new: Layout,
    ) -> Option<NonNull<u8>>;
}

/// The calls of a contender that is a `GlobalAlloc`.
macro_rules! calls_of_global_alloc {
    () => {
        unsafe fn alloc(&mut self, layout: Layout) -> Option<NonNull<u8>> {
            // SAFETY: the caller's promise is the same.
            NonNull::new(unsafe { GlobalAlloc::alloc(self, layout) })
        }

        unsafe fn free(&mut self, block: NonNull<u8>, layout: Layout) {
            // SAFETY: the caller's promise is the same.
            unsafe { GlobalAlloc::dealloc(self, block.as_ptr(), layout) }
        }

        unsafe fn realloc(
            &mut self,
            block: NonNull<u8>,
            old: Layout,
            new: Layout,
        ) -> Option<NonNull<u8>> {
            // SAFETY: the caller's promise is the same.
            NonNull::new(unsafe { GlobalAlloc::realloc(self, block.as_ptr(), old, new.size()) })
        }
    };
}

/// The default lock would take most of the time, and has no say in where blocks go.
pub(crate) struct OneThread;

// SAFETY: this program has one thread.
unsafe impl Lock for OneThread {
    fn with<R>(f: impl FnOnce() -> R) -> R {
        f()
    }
}

pub(crate) type Ours = Heap<Tlsf, NoEcc, OneThread>;

impl Contender for Ours {
    const NAME: &str = "tlsf, no ECC";
    const SCALE: usize = 1;

    fn over(memory: Memory) -> Self {
        let heap = Self::new(Self::NAME);
        heap.add_region(memory).expect("every arena can hold an index");
        heap
    }

    calls_of_global_alloc!();
}

/// The bins that talc's `DefaultBinning` has on 32 bits.
pub(crate) struct BoardBinning;

impl Binning for BoardBinning {
    type AvailabilityBitField = [u32; 3];
    const BIN_COUNT: u32 = 3 * u32::BITS - 1;

    fn size_to_bin(size: usize) -> u32 {
        linear_extent_then_linearly_divided_exponential_binning::<4, 4>(size)
    }
}

pub(crate) type Talc = TalcCell<Manual, BoardBinning>;

impl Contender for Talc {
    const NAME: &str = "talc";
    const SCALE: usize = WORD_SCALE;

    fn over(memory: Memory) -> Self {
        let heap = Self::new(Manual);
        // SAFETY: the memory is the heap's for good.
        unsafe { heap.claim(memory.as_mut_ptr().cast(), memory.len()) }
            .expect("every arena can hold an index");
        heap
    }

    calls_of_global_alloc!();
}

/// The sixteen steps a doubling that it has on the boards, and doublings enough for any arena here.
pub(crate) type Rlsf = rlsf::Tlsf<'static, u32, u16, 20, 16>;

impl Contender for Rlsf {
    const NAME: &str = "rlsf";
    const SCALE: usize = WORD_SCALE;

    fn over(memory: Memory) -> Self {
        let mut heap = Self::new();
        heap.insert_free_block(memory);
        heap
    }

    unsafe fn alloc(&mut self, layout: Layout) -> Option<NonNull<u8>> {
        self.allocate(layout)
    }

    unsafe fn free(&mut self, block: NonNull<u8>, layout: Layout) {
        // SAFETY: the caller's promise is the same.
        unsafe { self.deallocate(block, layout.align()) }
    }

    unsafe fn realloc(
        &mut self,
        block: NonNull<u8>,
        _: Layout,
        new: Layout,
    ) -> Option<NonNull<u8>> {
        // SAFETY: the caller's promise is the same.
        unsafe { self.reallocate(block, new) }
    }
}
