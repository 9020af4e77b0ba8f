//! The result of a heap operation in one region.

#![forbid(unsafe_code)]

use core::ptr;

use super::word::Damage;

/// A block's payload, or why there is none, in one register. No payload lies as low as the reasons.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(transparent)]
pub(super) struct Outcome(pub(super) *mut u8);

impl Outcome {
    /// No hole of this region is large enough.
    pub(super) const FULL: Self = Self::of(Self::FULL_CODE);
    /// The pointer is not in this region, or the request could never fit it.
    pub(super) const ELSEWHERE: Self = Self::of(Self::ELSEWHERE_CODE);
    /// A word was repaired, or the hole that was found is not aligned. The next try gets further.
    pub(super) const AGAIN: Self = Self::of(Self::AGAIN_CODE);
    /// The operation has not run yet.
    pub(super) const UNTRIED: Self = Self::of(3);
    /// The word in front of the pointer, or the one that it leads to, is no header or a damaged one.
    pub(super) const DOUBTFUL: Self = Self::of(4);
    /// As `AGAIN`, but with no proof of progress, so only a few times.
    pub(super) const RETRY: Self = Self::of(5);
    pub(super) const NOT_A_BLOCK: Self = Self::of(6);
    pub(super) const ALREADY_FREE: Self = Self::of(7);
    /// The block lies inside the fence, where nothing is freed any more.
    pub(super) const FENCED: Self = Self::of(8);
    /// The block is live, and has no room to grow.
    pub(super) const CRAMPED: Self = Self::of(9);
    /// The next search will find a hole.
    pub(super) const FOUND: Self = Self::CRAMPED;
    /// `free` has changed nothing, and does not say why.
    pub(super) const NOT_FREED: Self = Self::of(Self::NOT_FREED_CODE);
    /// A free is done. Any outcome above this one says the same.
    pub(super) const FREED: Self = Self::of(10);

    pub(super) const FULL_CODE: usize = 0;
    pub(super) const ELSEWHERE_CODE: usize = 1;
    pub(super) const AGAIN_CODE: usize = 2;
    pub(super) const NOT_FREED_CODE: usize = 0;

    const fn of(code: usize) -> Self {
        Self(ptr::without_provenance_mut(code))
    }

    #[inline]
    pub(super) fn is_done(self) -> bool {
        self.0.addr() > Self::CRAMPED.0.addr()
    }

    #[inline]
    pub(super) fn is_shortage(self) -> bool {
        self == Self::FULL || self == Self::ELSEWHERE
    }

    /// Whether another try would have the same outcome.
    #[inline]
    pub(super) fn is_final(self) -> bool {
        self.0.addr() > Self::RETRY.0.addr()
    }
}

/// Why an operation ends before it has changed anything.
#[derive(Clone, Copy)]
pub(super) enum Stop {
    At(Damage),
    With(Outcome),
}

impl From<Damage> for Stop {
    #[inline]
    fn from(damage: Damage) -> Self {
        Self::At(damage)
    }
}

/// The outcome of `allocate` or `free`, and unless that is done, the size or address that it was given.
/// A caller that goes on with this copy need not keep its own in a register.
pub(super) type Reply = (Outcome, usize);
