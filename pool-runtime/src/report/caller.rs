//! Who asked for a block: a line of the user's code, or the place where a stack starts.

use core::{panic::Location, ptr};

use crate::platform::backtrace::Entry;

/// A line, if it is known.
pub(crate) type MaybeLocation = Option<&'static Location<'static>>;

/// The caller of a set with `debug`.
#[doc(hidden)]
#[derive(Clone, Copy)]
pub enum Caller {
    Line(&'static Location<'static>),
    /// `GlobalAlloc`, `Allocator`, C and `Drop` pass no line.
    Stack(Entry),
}

/// What carries a caller through a set: nothing without `debug`, so that no path reaches the image.
///
/// # Safety
///
/// It is `()` or `Caller`.
#[doc(hidden)]
pub unsafe trait CallerSlot: Copy + Send + Sync + Unpin + 'static {
    /// The stack of the function that this is inlined into. `c_caller` is as in [`Entry`].
    fn on_stack(c_caller: usize) -> Self;

    fn get(self) -> Option<Caller>;
}

// SAFETY: it is one of the two.
unsafe impl CallerSlot for () {
    #[inline(always)]
    fn on_stack(_: usize) {}

    #[inline(always)]
    fn get(self) -> Option<Caller> {
        None
    }
}

// SAFETY: it is one of the two.
unsafe impl CallerSlot for Caller {
    #[inline(always)]
    fn on_stack(c_caller: usize) -> Self {
        Self::Stack(Entry::here(c_caller))
    }

    #[inline(always)]
    fn get(self) -> Option<Caller> {
        Some(self)
    }
}

/// The line that called the outermost of a chain of `#[track_caller]` functions.
#[inline(always)]
#[track_caller]
pub(crate) const fn here<C: CallerSlot>() -> C {
    // A `const fn` cannot call a trait's method.
    union Either<C: Copy> {
        nothing: (),
        caller: Caller,
        slot: C,
    }
    // SAFETY: the size tells which of the two the slot is.
    unsafe {
        if const { size_of::<C>() == 0 } {
            Either { nothing: () }.slot
        } else {
            Either { caller: Caller::Line(Location::caller()) }.slot
        }
    }
}

/// It holds a pointer, as a `Location` does, so the linker puts the two in the same section. That lies behind
/// the code, so its address also tells builds apart. `cargo pools symbolize` finds it by this name.
static POOL_ANCHOR: &u8 = &0;

pub(crate) fn anchor_address() -> usize {
    ptr::from_ref(&POOL_ANCHOR).addr()
}

/// A constant's address in 22 bits, which fit a coded word or the padding of a `Fault`: its distance from the
/// anchor in words, plus half of the range. 0 is none.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Site(u32);

impl Site {
    pub(crate) const MAX: u32 = (1 << 22) - 1;
    pub(crate) const UNKNOWN: Self = Self(0);

    /// Its address in a program whose anchor is at `anchor`.
    #[inline]
    pub(crate) const fn address_beside(self, anchor: usize) -> usize {
        anchor.wrapping_sub(4 * (Self::MAX as usize / 2)).wrapping_add(4 * self.0 as usize)
    }

    /// One that is over 8 MiB away, as in another shared library, is unknown.
    #[inline]
    pub(crate) fn of<T>(constant: &'static T) -> Self {
        let origin = Self::UNKNOWN.address_beside(anchor_address());
        let bytes = ptr::from_ref(constant).expose_provenance().wrapping_sub(origin);
        let words = bytes.rotate_right(2);
        if words <= Self::MAX as usize { Self(words as u32) } else { Self::UNKNOWN }
    }

    pub(crate) const fn from_number(number: u32) -> Self {
        Self(number)
    }

    pub(crate) const fn number(self) -> u32 {
        self.0
    }

    /// # Safety
    ///
    /// The site is unknown, or is from `of` for a `T`.
    pub(crate) unsafe fn get<T>(self) -> Option<&'static T> {
        let address = self.address_beside(anchor_address());
        // SAFETY: `of` had a static `T` at this address, and exposed it.
        (self.0 != 0).then(|| unsafe { &*ptr::with_exposed_provenance(address) })
    }
}
