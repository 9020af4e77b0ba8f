//! Error-correcting codes, and the cells that bookkeeping is kept in.
//!
//! Bookkeeping lives in `Cell`s that are only touched under their [`Owner`]'s lock. The owner
//! hands out its [`Journal`] only while locked, so holding a `&Journal` stands for holding the lock.

#![forbid(unsafe_code)]

pub(crate) mod journal;
pub(crate) mod multiplier;
pub(crate) mod pointer;
pub(crate) mod scrub;
pub(crate) mod tag;
pub(crate) mod unit;
pub(crate) mod word;

pub(crate) use journal::{Checked, Damaged, Journal};
pub(crate) use pointer::Pointer;
pub(crate) use word::Word;

use crate::FreeError;

/// Whether a [`Pool`](crate::Pool) or [`Heap`](crate::Heap) corrects errors: [`Ecc`] or [`NoEcc`].
pub trait Protection: Coding {}

/// Bookkeeping is coded, and repairs itself.
#[derive(Clone, Copy, Debug)]
pub enum Ecc {}

/// Bookkeeping is plain: least time and RAM.
#[derive(Clone, Copy, Debug)]
pub enum NoEcc {}

impl Protection for Ecc {}
impl Protection for NoEcc {}

/// The private side of [`Protection`].
#[allow(unreachable_pub, reason = "seals `Protection`")]
pub trait Coding: Copy + 'static {
    const ECC: bool;

    /// A `T` that takes RAM only with ECC.
    type IfEcc<T>;

    fn if_ecc<T>(field: &Self::IfEcc<T>) -> Option<&T>;

    fn new_if_ecc<T>(value: T) -> Self::IfEcc<T>;
}

impl Coding for Ecc {
    const ECC: bool = true;
    type IfEcc<T> = T;

    #[inline(always)]
    fn if_ecc<T>(field: &T) -> Option<&T> {
        Some(field)
    }

    #[inline(always)]
    fn new_if_ecc<T>(value: T) -> T {
        value
    }
}

impl Coding for NoEcc {
    const ECC: bool = false;
    type IfEcc<T> = ();

    #[inline(always)]
    fn if_ecc<T>((): &()) -> Option<&T> {
        None
    }

    #[inline(always)]
    fn new_if_ecc<T>(_: T) {}
}

/// A set, pool or heap, as the layers under it see it: a lock and a journal.
pub(crate) trait Owner: Copy {
    type Protection: Protection;

    fn locked<R>(self, f: impl FnOnce(&Journal<Self::Protection>) -> R) -> R;

    /// Counts and logs a refused free.
    #[cold]
    #[inline(never)]
    fn refuse_free(self, error: FreeError, address: usize) -> FreeError {
        self.locked(|journal| journal.refuse_free(error, address))
    }
}

#[inline(always)]
pub(crate) fn address_of<T>(item: &T) -> usize {
    core::ptr::from_ref(item).addr()
}
