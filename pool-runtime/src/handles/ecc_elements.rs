//! Sealed arrays and slices, an element at a time.

use core::{error::Error, fmt, mem::MaybeUninit};

use bytemuck::NoUninit;

use super::{ecc_box::EccBox, ecc_handle::Opened, sealable::Elements};
use crate::{AllocError, Fault, PoolSet, platform::copy::OnWords, report::caller::here};

/// Why an element of an [`EccBox`] was not read or written. The value is as it was.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum ElementError {
    /// The index is past the end, or the lengths differ.
    OutOfBounds,
    /// A unit that the element overlaps, or the handle, is damaged past repair.
    Fault(Fault),
}

impl From<Fault> for ElementError {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

impl fmt::Display for ElementError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OutOfBounds => f.write_str("the index is out of bounds"),
            Self::Fault(fault) => fault.fmt(f),
        }
    }
}

impl Error for ElementError {}

impl<T: NoUninit, S: PoolSet> EccBox<[T], S> {
    /// Seals a copy of `source` in the smallest class that fits it.
    ///
    /// # Errors
    ///
    /// If there is no declared block, or there are more than 4,194,303 elements.
    #[inline(always)]
    #[track_caller]
    pub fn from_slice(source: &[T]) -> Result<Self, AllocError> {
        let () = Self::HAS_ECC;
        Self::copy_of(source, here())
    }

    /// Replaces every element, which also heals dead units.
    ///
    /// # Errors
    ///
    /// If the lengths differ, or the handle is damaged past repair.
    pub fn write_slice(&mut self, source: &[T]) -> Result<(), ElementError> {
        self.access(|opened| {
            if opened.len != source.len() {
                return Err(ElementError::OutOfBounds);
            }
            // SAFETY: the value is a slice just like it, and `T` has no padding.
            Ok(unsafe { opened.write(0, source) }?)
        })
    }
}

impl<T: ?Sized + Elements, S: PoolSet> EccBox<T, S> {
    /// How many elements there are, or 0 once the handle is damaged past repair.
    pub fn len(&self) -> usize {
        self.access(|opened| Ok::<_, Fault>(T::count(opened.len))).unwrap_or(0)
    }

    /// Whether there are no elements.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    fn offset_of(opened: &Opened<S::__Declared>, index: usize) -> Result<usize, ElementError> {
        if index < T::count(opened.len) {
            Ok(index * size_of::<T::Item>())
        } else {
            Err(ElementError::OutOfBounds)
        }
    }

    /// A copy of one element. Only the units that it overlaps are checked.
    ///
    /// # Errors
    ///
    /// If there is no such element, or it is damaged past repair.
    pub fn get(&self, index: usize) -> Result<T::Item, ElementError> {
        let mut out = OnWords(MaybeUninit::uninit());
        // SAFETY: an element lies at that offset, and its bytes were verified.
        unsafe {
            self.access(|opened| {
                opened.read(Self::offset_of(&opened, index)?, &mut out).map_err(ElementError::from)
            })?;
            Ok(out.0.assume_init())
        }
    }

    /// Replaces one element. Only the units that it overlaps are touched.
    ///
    /// # Errors
    ///
    /// If there is no such element, or it shares a dead unit with other elements.
    pub fn set(&mut self, index: usize, value: T::Item) -> Result<(), ElementError> {
        // SAFETY: an element lies at that offset, and has no padding.
        self.access(|opened| Ok(unsafe { opened.write(Self::offset_of(&opened, index)?, &value) }?))
    }
}
