//! What a request for a block says besides its layout.

#![forbid(unsafe_code)]

use crate::caller::{CallerSlot, MaybeLocation};

/// Which of a set's places a request may use.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Places {
    All,
    /// All of them too, but the request waits for a class.
    AllOrWait,
    /// Only declared blocks, which have check bits beside them.
    Declared,
    /// Only the declared blocks of its home, the reserve too.
    Named,
}

#[derive(Clone, Copy)]
pub(crate) struct Reach {
    pub(crate) places: Places,
    /// A bit for each class whose free blocks are kept for others.
    pub(crate) skipped_classes: u32,
}

impl Reach {
    pub(crate) const ALL: Self = Self::of(Places::All);

    pub(crate) const fn of(places: Places) -> Self {
        Self { places, skipped_classes: 0 }
    }

    #[inline(always)]
    pub(crate) const fn is_declared_only(self) -> bool {
        matches!(self.places, Places::Declared | Places::Named)
    }
}

/// Who asks, and where. The common ones have no bytes, so they cost nothing to pass on.
pub(crate) trait Request: Copy {
    #[inline(always)]
    fn reach(self) -> Reach {
        Reach::ALL
    }

    fn caller(self) -> MaybeLocation;
}

impl<C: CallerSlot> Request for C {
    #[inline(always)]
    fn caller(self) -> MaybeLocation {
        self.location()
    }
}

#[derive(Clone, Copy)]
pub(crate) struct ByName<C>(pub(crate) C);

impl<C: CallerSlot> Request for ByName<C> {
    #[inline(always)]
    fn reach(self) -> Reach {
        Reach::of(Places::Named)
    }

    #[inline(always)]
    fn caller(self) -> MaybeLocation {
        self.0.location()
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Within<C>(pub(crate) Reach, pub(crate) C);

impl<C: CallerSlot> Request for Within<C> {
    #[inline(always)]
    fn reach(self) -> Reach {
        self.0
    }

    #[inline(always)]
    fn caller(self) -> MaybeLocation {
        self.1.location()
    }
}
