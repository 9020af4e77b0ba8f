//! What a call in one region comes to, in one register.

#![forbid(unsafe_code)]

use core::ptr;

use super::span::HEADER_BYTES;

/// A block's payload, or why there is none. No payload lies as low as the reasons do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Outcome(pub(super) *mut u8);

impl Outcome {
    /// No hole of this region is large enough.
    pub(super) const FULL: Self = Self::code(0);
    /// The pointer is not in this region, or the request could never fit it.
    pub(super) const ELSEWHERE: Self = Self::code(1);
    /// A word was repaired, or the hole that was found is not aligned.
    pub(super) const AGAIN: Self = Self::code(2);
    /// The word in front of the pointer, or the one that it leads to, is no header or a damaged one.
    pub(super) const DOUBTFUL: Self = Self::code(3);
    /// As `AGAIN`, but with no proof of progress, so only a few times.
    pub(super) const RETRY: Self = Self::code(4);
    pub(super) const NOT_A_BLOCK: Self = Self::code(5);
    pub(super) const ALREADY_FREE: Self = Self::code(6);
    /// The block lies behind the fence, where nothing is freed any more.
    pub(super) const FENCED: Self = Self::code(7);
    /// The block is live, and has no room to grow.
    pub(super) const CRAMPED: Self = Self::code(8);

    const fn code(code: usize) -> Self {
        Self(ptr::without_provenance_mut(code))
    }

    /// What a free comes to: the size of the block.
    #[inline(always)]
    pub(super) const fn freed(size: u32) -> Self {
        Self::code(size as usize)
    }

    /// The bytes that a block which was `freed` could hold.
    #[inline(always)]
    pub(super) fn capacity(self) -> usize {
        self.0.addr().wrapping_sub(HEADER_BYTES as usize)
    }

    #[inline(always)]
    pub(super) fn is_done(self) -> bool {
        self.0.addr() > Self::CRAMPED.0.addr()
    }

    /// Whether no other try could come to anything else.
    #[inline(always)]
    pub(super) fn is_final(self) -> bool {
        self.0.addr() > Self::RETRY.0.addr()
    }
}
