//! The types that an `EccBox` can hold.

#![forbid(unsafe_code)]

use core::alloc::Layout;

use bytemuck::{NoUninit, Pod};

/// What an [`EccBox`](crate::EccBox) can hold: a [`NoUninit`] type, or a slice of one. Padding or
/// interior mutability would change under the check bits.
pub trait Sealable: Measured {}

impl<T: NoUninit> Sealable for T {}
impl<T: NoUninit> Sealable for [T] {}

/// A value as a run of elements. A sized value is one element.
#[allow(unreachable_pub, reason = "seals `Sealable`")]
pub trait Measured {
    /// A `W` for slices, and nothing for sized types.
    type Len<W>;

    const ELEMENT: Layout;

    fn new_len<W>(word: W) -> Self::Len<W>;
    fn len_word<W>(len: &Self::Len<W>) -> Option<&W>;
    fn elements(&self) -> usize;
    fn pointer(start: *mut u8, len: usize) -> *mut Self;
}

impl<T: NoUninit> Measured for T {
    type Len<W> = ();

    const ELEMENT: Layout = Layout::new::<T>();

    fn new_len<W>(_: W) {}

    #[inline(always)]
    fn len_word<W>((): &()) -> Option<&W> {
        None
    }

    fn elements(&self) -> usize {
        1
    }

    fn pointer(start: *mut u8, _: usize) -> *mut T {
        start.cast()
    }
}

impl<T: NoUninit> Measured for [T] {
    type Len<W> = W;

    const ELEMENT: Layout = Layout::new::<T>();

    fn new_len<W>(word: W) -> W {
        word
    }

    #[inline(always)]
    fn len_word<W>(len: &W) -> Option<&W> {
        Some(len)
    }

    fn elements(&self) -> usize {
        self.len()
    }

    fn pointer(start: *mut u8, len: usize) -> *mut [T] {
        core::ptr::slice_from_raw_parts_mut(start.cast(), len)
    }
}

/// The arrays and slices whose elements an [`EccBox`](crate::EccBox) can reach one by one.
pub trait Elements: Sealable + Counted {
    /// One element.
    type Item: NoUninit;
}

impl<T: Pod, const N: usize> Elements for [T; N] {
    type Item = T;
}

impl<T: NoUninit> Elements for [T] {
    type Item = T;
}

#[allow(unreachable_pub, reason = "seals `Elements`")]
pub trait Counted {
    /// How many items there are, given the handle's length.
    fn count(len: usize) -> usize;
}

impl<T, const N: usize> Counted for [T; N] {
    fn count(_: usize) -> usize {
        N
    }
}

impl<T> Counted for [T] {
    fn count(len: usize) -> usize {
        len
    }
}
