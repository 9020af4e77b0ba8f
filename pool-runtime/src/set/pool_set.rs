//! The trait through which a driver uses any set.

use core::{alloc::Layout, fmt, ptr::NonNull};

use super::{Declaration, Set, Status};
use crate::{AllocError, ClassStatus, FreeError};

/// Any module's `Pools`, so that a driver can leave the choice of set to its user.
///
/// ```
/// use pool_runtime::{AllocError, PoolBox, PoolSet};
///
/// fn receive<S: PoolSet>(wire: &[u8]) -> Result<PoolBox<[u8], S>, AllocError> {
///     PoolBox::from_slice(wire)
/// }
///
/// #[pool_runtime::memory_pools(frames = 64x4)]
/// mod config {}
///
/// # fn main() {
/// assert_eq!(*receive::<config::Pools>(b"ping").unwrap(), *b"ping");
/// # }
/// ```
pub trait PoolSet: Sealed + Copy + Default + fmt::Debug + Send + Sync + Unpin + 'static {
    /// The module's `Category`.
    type Category: Copy + Eq + fmt::Debug + Send + Sync + 'static;

    /// The array in [`Status::classes`].
    type Classes: Copy + fmt::Debug + AsRef<[ClassStatus]>;

    #[doc(hidden)]
    type __Declared: Declaration<Category = Self::Category>;

    #[doc(hidden)]
    fn __position(category: Self::Category) -> usize;

    /// As [`Set::status`].
    fn status() -> Status<Self>;

    /// The smallest class whose blocks have at least `size` bytes.
    #[inline]
    fn category_for_size(size: usize) -> Option<Self::Category> {
        SetOf::<Self>::__category_for_size(size)
    }

    /// The bytes in one of a class's blocks.
    #[inline]
    fn block_size(category: Self::Category) -> usize {
        SetOf::<Self>::__describe(Self::__position(category)).1
    }

    /// How many blocks a class was declared with.
    #[inline]
    fn block_count(category: Self::Category) -> usize {
        SetOf::<Self>::__describe(Self::__position(category)).2
    }

    /// As [`Set::available`].
    #[inline]
    fn available(category: Self::Category) -> usize {
        SetOf::<Self>::available(category)
    }

    /// As [`Set::alloc_raw`].
    ///
    /// # Errors
    ///
    /// As there.
    #[inline(always)]
    #[track_caller]
    fn alloc_raw(layout: Layout) -> Result<NonNull<u8>, AllocError> {
        SetOf::<Self>::alloc_raw(layout)
    }

    /// As [`Set::alloc_raw_in`].
    ///
    /// # Errors
    ///
    /// As there.
    #[inline(always)]
    #[track_caller]
    fn alloc_raw_in(layout: Layout, category: Self::Category) -> Result<NonNull<u8>, AllocError> {
        SetOf::<Self>::alloc_raw_in(layout, category)
    }

    /// As [`Set::free_raw`].
    ///
    /// # Errors
    ///
    /// As there.
    ///
    /// # Safety
    ///
    /// As there.
    #[inline]
    unsafe fn free_raw(block: NonNull<u8>) -> Result<(), FreeError> {
        // SAFETY: the block is given up, and is as `free_raw` asks.
        unsafe { SetOf::<Self>::free_raw(block) }
    }

    /// As [`Set::realloc_raw`].
    ///
    /// # Errors
    ///
    /// As there.
    ///
    /// # Safety
    ///
    /// As there.
    #[inline(always)]
    #[track_caller]
    unsafe fn realloc_raw(block: NonNull<u8>, layout: Layout) -> Result<NonNull<u8>, AllocError> {
        // SAFETY: the block is the caller's, and is given up if this succeeds.
        unsafe { SetOf::<Self>::realloc_raw(block, layout) }
    }
}

/// The `Set` that `S` is.
pub(crate) type SetOf<S> = Set<<S as PoolSet>::__Declared>;

/// What carries a caller through `S`.
pub(crate) type CallerIn<S> = <<S as PoolSet>::__Declared as Declaration>::Caller;

#[allow(unreachable_pub, reason = "seals `PoolSet`")]
pub trait Sealed {}

impl<D: Declaration> Sealed for Set<D> {}

impl<D: Declaration> PoolSet for Set<D> {
    type Category = D::Category;
    type Classes = D::Classes;
    type __Declared = D;

    fn __position(category: D::Category) -> usize {
        D::position(category)
    }

    fn status() -> Status<Self> {
        Self::status()
    }
}
