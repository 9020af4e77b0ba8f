//! The line of a user's code that asked for a block.

use core::{panic::Location, ptr};

/// A caller, if it is known.
#[doc(hidden)]
pub type MaybeLocation = Option<&'static Location<'static>>;

/// What carries a caller through a set: nothing without `debug`, so that no path reaches the image.
///
/// # Safety
///
/// It is `()` or `MaybeLocation`.
#[doc(hidden)]
pub unsafe trait CallerSlot: Copy + Default + Send + Sync + Unpin + 'static {
    fn location(self) -> MaybeLocation;
}

// SAFETY: it is one of the two.
unsafe impl CallerSlot for () {
    #[inline(always)]
    fn location(self) -> MaybeLocation {
        None
    }
}

// SAFETY: it is one of the two.
unsafe impl CallerSlot for MaybeLocation {
    #[inline(always)]
    fn location(self) -> MaybeLocation {
        self
    }
}

/// The line that called the outermost of a chain of `#[track_caller]` functions.
#[inline(always)]
#[track_caller]
pub(crate) const fn here<C: CallerSlot>() -> C {
    // A `const fn` cannot call a trait's method.
    union Either<C: Copy> {
        nothing: (),
        location: MaybeLocation,
        slot: C,
    }
    // SAFETY: the size tells which of the two the slot is.
    unsafe {
        if const { size_of::<C>() == 0 } {
            Either { nothing: () }.slot
        } else {
            Either { location: Some(Location::caller()) }.slot
        }
    }
}

/// It holds a pointer, as a `Location` does, so the linker puts the two in the same section.
static ANCHOR: &u8 = &0;

/// A caller in 22 bits, which fit a coded word or the padding of a `Fault`: its distance from
/// `ANCHOR` in words, plus half of the range. 0 is none.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Site(u32);

impl Site {
    const MAX: u32 = (1 << 22) - 1;
    pub(crate) const UNKNOWN: Self = Self(0);

    fn origin() -> usize {
        ptr::from_ref(&ANCHOR).addr().wrapping_sub(4 * (Self::MAX as usize / 2))
    }

    /// One that is over 8 MiB away, as in another shared library, is unknown.
    pub(crate) fn of(location: MaybeLocation) -> Self {
        let words = location
            .map(|it| ptr::from_ref(it).expose_provenance().wrapping_sub(Self::origin()))
            .filter(|bytes| bytes.is_multiple_of(4) && bytes / 4 <= Self::MAX as usize);
        Self(words.map_or(0, |bytes| (bytes / 4) as u32))
    }

    /// # Safety
    ///
    /// The number is from `number`.
    pub(crate) const unsafe fn from_number(number: u32) -> Self {
        Self(number)
    }

    pub(crate) const fn number(self) -> u32 {
        self.0
    }

    pub(crate) fn location(self) -> MaybeLocation {
        let address = Self::origin().wrapping_add(4 * self.0 as usize);
        // SAFETY: `of` had a static `Location` at this address, and exposed it.
        (self.0 != 0).then(|| unsafe { &*ptr::with_exposed_provenance(address) })
    }
}
