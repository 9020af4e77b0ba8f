//! Error-correcting codes, the cells that bookkeeping is kept in, and the log of faults.

pub(crate) mod an_code;
pub(crate) mod fault_log;
pub(crate) mod pointer;
pub(crate) mod seal;
pub(crate) mod tag;
pub(crate) mod voted;
pub(crate) mod word;

pub(crate) use fault_log::{Checked, Damaged, FaultLog};
pub(crate) use pointer::Pointer;
pub(crate) use word::Word;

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
    /// Whether the words are a copy of a 32-bit unit's, and hold that unit's addresses.
    const IS_MOVED: bool = false;

    /// A `T` that takes RAM only with ECC.
    type IfEcc<T>;

    fn if_ecc<T>(field: &Self::IfEcc<T>) -> Option<&T>;

    /// One `T` without ECC, and none with it.
    type IfPlain<T>: AsRef<[T]>;
}

impl Coding for Ecc {
    const ECC: bool = true;
    type IfEcc<T> = T;
    type IfPlain<T> = [T; 0];

    #[inline(always)]
    fn if_ecc<T>(field: &T) -> Option<&T> {
        Some(field)
    }
}

impl Coding for NoEcc {
    const ECC: bool = false;
    type IfEcc<T> = ();
    type IfPlain<T> = [T; 1];

    #[inline(always)]
    fn if_ecc<T>((): &()) -> Option<&T> {
        None
    }
}

/// As `NoEcc`, for a copy from a dump.
#[cfg(feature = "inspect")]
#[derive(Clone, Copy)]
pub(crate) enum MovedPlain {}

#[cfg(feature = "inspect")]
impl Protection for MovedPlain {}

#[cfg(feature = "inspect")]
impl Coding for MovedPlain {
    const ECC: bool = false;
    const IS_MOVED: bool = true;
    type IfEcc<T> = ();
    type IfPlain<T> = [T; 1];

    fn if_ecc<T>((): &()) -> Option<&T> {
        None
    }
}

#[inline(always)]
pub(crate) fn address_of<T: ?Sized>(item: &T) -> usize {
    core::ptr::from_ref(item).addr()
}
