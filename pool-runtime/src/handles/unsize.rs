//! Trait objects and slices from sized handles, on stable Rust.

#![allow(missing_docs, reason = "only the macro's expansion uses it")]

use core::{mem::ManuallyDrop, pin::Pin, ptr::NonNull};

use crate::{PoolArc, PoolBox, PoolSet};

/// Turns a `PoolBox`, a pinned `PoolBox` or a `PoolArc` into one of a trait object or a slice. It
/// accepts exactly the coercions that the compiler allows for `Box`.
///
/// ```
/// use core::{fmt::Display, pin::Pin};
/// use pool_runtime::unsize;
///
/// #[pool_runtime::memory_pools(small = 32x4)]
/// mod config {}
/// use config::PoolBox;
///
/// # fn main() {
/// let shown: PoolBox<dyn Display> = unsize!(PoolBox::new(42).unwrap() => dyn Display);
/// assert_eq!(shown.to_string(), "42");
///
/// let job = PoolBox::pin(async { 7 }).unwrap();
/// let _job: Pin<PoolBox<dyn Future<Output = u8>>> = unsize!(job => dyn Future<Output = u8>);
/// # }
/// ```
#[macro_export]
macro_rules! unsize {
    ($handle:expr => $target:ty $(,)?) => {
        // The caller's tokens stay outside the `unsafe` block.
        match $crate::__private::with_coercion($handle, |__pointer| {
            let __coerced: *mut $target = __pointer;
            __coerced
        }) {
            // SAFETY: the closure only coerces.
            (__handle, __coerce) => unsafe {
                $crate::__private::Unsize::unsize(__handle, __coerce)
            },
        }
    };
}

/// Gives the closure its argument's type before its body is checked, so that the body coerces.
#[inline(always)]
pub fn with_coercion<H: Unsize, U: ?Sized, F: FnOnce(*mut H::Value) -> *mut U>(
    handle: H,
    coerce: F,
) -> (H, F) {
    (handle, coerce)
}

/// # Safety
///
/// Only this module implements it.
pub unsafe trait Unsize {
    type Value: ?Sized;
    type With<U: ?Sized>;

    /// # Safety
    ///
    /// `coerce` returns its argument, changed only by a coercion.
    unsafe fn unsize<U: ?Sized>(
        self,
        coerce: impl FnOnce(*mut Self::Value) -> *mut U,
    ) -> Self::With<U>;
}

// SAFETY: it is one of this module's.
unsafe impl<T: ?Sized, S: PoolSet> Unsize for PoolBox<T, S> {
    type Value = T;
    type With<U: ?Sized> = PoolBox<U, S>;

    #[inline]
    unsafe fn unsize<U: ?Sized>(self, coerce: impl FnOnce(*mut T) -> *mut U) -> PoolBox<U, S> {
        // SAFETY: it is the same value, with the same layout.
        unsafe { PoolBox::from_raw(coerce(Self::into_raw(self))) }
    }
}

// SAFETY: it is one of this module's.
unsafe impl<T: ?Sized, S: PoolSet> Unsize for Pin<PoolBox<T, S>> {
    type Value = T;
    type With<U: ?Sized> = Pin<PoolBox<U, S>>;

    #[inline]
    unsafe fn unsize<U: ?Sized>(self, coerce: impl FnOnce(*mut T) -> *mut U) -> Self::With<U> {
        // SAFETY: the value does not move, and is pinned again.
        PoolBox::into_pin(unsafe { Pin::into_inner_unchecked(self).unsize(coerce) })
    }
}

// SAFETY: it is one of this module's.
unsafe impl<T: ?Sized, S: PoolSet> Unsize for PoolArc<T, S> {
    type Value = T;
    type With<U: ?Sized> = PoolArc<U, S>;

    #[inline]
    unsafe fn unsize<U: ?Sized>(self, coerce: impl FnOnce(*mut T) -> *mut U) -> PoolArc<U, S> {
        let value = coerce(ManuallyDrop::new(self).value.as_ptr());
        // SAFETY: it is the same value, so its count is in the same place, and still counts this owner.
        unsafe { PoolArc::from_non_null(NonNull::new_unchecked(value)) }
    }
}
