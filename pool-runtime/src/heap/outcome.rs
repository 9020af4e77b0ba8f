//! What a call in one region comes to, in one register.

#![forbid(unsafe_code)]

use core::ptr;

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
    pub(super) const NOT_A_BLOCK: Self = Self::code(4);
    pub(super) const ALREADY_FREE: Self = Self::code(5);
    /// The block lies behind the fence, where nothing is freed any more.
    pub(super) const FENCED: Self = Self::code(6);
    /// The block is live, and has no room to grow.
    pub(super) const CRAMPED: Self = Self::code(7);
    /// As `AGAIN`, but with no proof of progress, so only a few times.
    pub(super) const RETRY: Self = Self::code(8);

    const fn code(code: usize) -> Self {
        Self(ptr::without_provenance_mut(code))
    }

    /// What a free comes to: the bytes that the block could hold.
    #[inline(always)]
    pub(super) const fn freed(capacity: u32) -> Self {
        Self::code(capacity as usize)
    }

    #[inline(always)]
    pub(super) fn is_done(self) -> bool {
        self.0.addr() > Self::RETRY.0.addr()
    }
}
