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
    pub(super) const AGAIN: Self = Self::of(2);
    /// The word in front of the pointer, or the one that it leads to, is no header or a damaged one.
    pub(super) const DOUBTFUL: Self = Self::of(3);
    /// As `AGAIN`, but with no proof of progress, so only a few times.
    pub(super) const RETRY: Self = Self::of(4);
    pub(super) const NOT_A_BLOCK: Self = Self::of(5);
    pub(super) const ALREADY_FREE: Self = Self::of(6);
    /// The block lies inside the fence, where nothing is freed any more.
    pub(super) const FENCED: Self = Self::of(7);
    /// The block is live, and has no room to grow.
    pub(super) const CRAMPED: Self = Self::of(8);
    /// A free is done. Any outcome above this one says the same.
    pub(super) const FREED: Self = Self::of(9);

    pub(super) const FULL_CODE: usize = 0;
    pub(super) const ELSEWHERE_CODE: usize = 1;

    pub(super) const fn of(code: usize) -> Self {
        Self(ptr::without_provenance_mut(code))
    }

    #[inline]
    pub(super) fn is_done(self) -> bool {
        self.0.addr() > Self::CRAMPED.0.addr()
    }

    /// Whether another try would have the same outcome.
    #[inline]
    pub(super) fn is_final(self) -> bool {
        self.0.addr() > Self::RETRY.0.addr()
    }
}

/// An operation that ends early.
pub(super) struct Stop {
    /// What must be repaired before the lock is left.
    pub(super) damage: Option<Damage>,
    /// The outcome once it is.
    pub(super) outcome: Outcome,
}

impl Stop {
    /// For damage that is met after the headers have changed, so that the operation stands.
    #[inline]
    pub(super) fn after(outcome: Outcome) -> impl Fn(Damage) -> Self {
        move |damage| Self { damage: Some(damage), outcome }
    }
}

impl From<Damage> for Stop {
    #[inline]
    fn from(damage: Damage) -> Self {
        Self { damage: Some(damage), outcome: Outcome::AGAIN }
    }
}

impl From<Outcome> for Stop {
    #[inline]
    fn from(outcome: Outcome) -> Self {
        Self { damage: None, outcome }
    }
}
