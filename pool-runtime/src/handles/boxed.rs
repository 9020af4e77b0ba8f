//! The unique owner of a block.

use core::{
    alloc::Layout,
    marker::PhantomData,
    mem::{ManuallyDrop, MaybeUninit},
    ops::{Deref, DerefMut},
    panic::UnwindSafe,
    pin::Pin,
    ptr::NonNull,
};

use bytemuck::Zeroable;

use super::{FreeOnDrop, allocate_sized, require_place_in};
use crate::{AllocError, NewError, PoolSet, report::caller::here, set::CallerIn};

/// A value in a block of the set `S`. It behaves as `Box` does, and its constructors are fallible.
///
/// Each set's module has an alias without the `S`. For a sized `T` the class is picked at compile
/// time, and taking and freeing a block take constant time. A type that fits no class, in a set
/// with no heap, fails the build. Zero-sized types take no block.
///
/// ```
/// #[pool_runtime::memory_pools(readings = 16x1)]
/// mod config {}
/// use config::PoolBox;
///
/// # fn main() {
/// let mut first = PoolBox::new([1u32, 2, 3]).unwrap();
/// first[0] = 10;
///
/// let refused = PoolBox::new([4u32, 5, 6]).unwrap_err();
/// assert_eq!(refused.to_string(), "class `readings` is full");
/// assert_eq!(refused.into_inner(), [4, 5, 6]);
/// # }
/// ```
#[repr(transparent)]
pub struct PoolBox<T: ?Sized, S: PoolSet> {
    /// A live value. Unless it has no bytes, it starts a block of `S` that this box owns.
    pub(super) value: NonNull<T>,
    set: PhantomData<S>,
    owns: PhantomData<T>,
}

// SAFETY: the box owns its value, and every set may be used from any thread.
unsafe impl<T: ?Sized + Send, S: PoolSet> Send for PoolBox<T, S> {}
// SAFETY: a shared box gives only a shared value.
unsafe impl<T: ?Sized + Sync, S: PoolSet> Sync for PoolBox<T, S> {}
impl<T: ?Sized, S: PoolSet> Unpin for PoolBox<T, S> {}
impl<T: ?Sized + UnwindSafe, S: PoolSet> UnwindSafe for PoolBox<T, S> {}

impl<T, S: PoolSet> PoolBox<T, S> {
    /// Each constructor names this itself, so that the error points at its caller.
    pub(super) const HAS_PLACE: () =
        require_place_in::<S>(Layout::new::<T>(), "Add a class that fits, or a `heap`");

    /// Moves `value` into a block.
    ///
    /// # Errors
    ///
    /// Hands the value back if there is no block for it.
    #[inline(always)]
    #[track_caller]
    pub fn new(value: T) -> Result<Self, NewError<T>> {
        let () = Self::HAS_PLACE;
        Self::new_for(value, here())
    }

    #[inline]
    fn new_for(value: T, caller: CallerIn<S>) -> Result<Self, NewError<T>> {
        match Self::uninit_for(caller) {
            Ok(block) => Ok(PoolBox::write(block, value)),
            Err(error) => Err(NewError::new(value, error)),
        }
    }

    /// Takes a block, to be filled in place.
    ///
    /// # Errors
    ///
    /// If there is no block.
    #[inline(always)]
    #[track_caller]
    pub fn new_uninit() -> Result<PoolBox<MaybeUninit<T>, S>, AllocError> {
        let () = Self::HAS_PLACE;
        Self::uninit_for(here())
    }

    #[inline]
    pub(super) fn uninit_for(
        caller: CallerIn<S>,
    ) -> Result<PoolBox<MaybeUninit<T>, S>, AllocError> {
        // SAFETY: the block is new, and was taken with this layout.
        allocate_sized::<S>(Layout::new::<T>(), caller)
            .map(|block| unsafe { PoolBox::from_non_null(block.cast()) })
    }

    /// A value of all zeros, made in its block with no copy on the stack.
    ///
    /// # Errors
    ///
    /// If there is no block.
    #[inline(always)]
    #[track_caller]
    pub fn zeroed() -> Result<Self, AllocError>
    where
        T: Zeroable,
    {
        let () = Self::HAS_PLACE;
        Self::zeroed_for(here())
    }

    #[inline]
    fn zeroed_for(caller: CallerIn<S>) -> Result<Self, AllocError>
    where
        T: Zeroable,
    {
        let block = Self::uninit_for(caller)?;
        // SAFETY: the block has room for one `T`, and zeros are a valid one.
        unsafe {
            block.value.write_bytes(0, 1);
            Ok(block.assume_init())
        }
    }

    /// Moves `value` into a block that it never leaves.
    ///
    /// # Errors
    ///
    /// Hands the value back if there is no block for it.
    #[inline(always)]
    #[track_caller]
    pub fn pin(value: T) -> Result<Pin<Self>, NewError<T>> {
        let () = Self::HAS_PLACE;
        Self::new_for(value, here()).map(Self::into_pin)
    }

    /// Moves the value out, and frees the block.
    #[inline]
    pub fn into_inner(boxed: Self) -> T {
        let value = Self::into_non_null(boxed);
        // SAFETY: the value is read once, and nothing else refers to its block.
        unsafe {
            let inner = value.read();
            drop(FreeOnDrop::<T, S>::new(value, Layout::new::<T>()));
            inner
        }
    }
}

impl<T, S: PoolSet> PoolBox<MaybeUninit<T>, S> {
    /// Fills the block.
    #[inline]
    pub fn write(mut boxed: Self, value: T) -> PoolBox<T, S> {
        (*boxed).write(value);
        // SAFETY: it was just written.
        unsafe { boxed.assume_init() }
    }

    /// Treats the block as filled.
    ///
    /// # Safety
    ///
    /// It holds a valid `T`.
    #[inline]
    pub unsafe fn assume_init(self) -> PoolBox<T, S> {
        // SAFETY: the layout is the same, and the value has been initialised.
        unsafe { PoolBox::from_non_null(Self::into_non_null(self).cast()) }
    }
}

impl<T: ?Sized, S: PoolSet> PoolBox<T, S> {
    /// # Safety
    ///
    /// As for `from_raw`.
    #[inline(always)]
    pub(super) const unsafe fn from_non_null(value: NonNull<T>) -> Self {
        Self { value, set: PhantomData, owns: PhantomData }
    }

    #[inline(always)]
    pub(super) fn into_non_null(boxed: Self) -> NonNull<T> {
        ManuallyDrop::new(boxed).value
    }

    /// Gives up the value and its block, for [`from_raw`](Self::from_raw) to take back.
    #[inline]
    #[must_use = "losing the pointer leaks the block"]
    pub fn into_raw(boxed: Self) -> *mut T {
        Self::into_non_null(boxed).as_ptr()
    }

    /// Takes a value and its block over.
    ///
    /// # Safety
    ///
    /// `raw` points to a valid value that nothing else owns. It came from `into_raw` or `leak` on a
    /// box of this set and the same layout, or from `alloc_raw` or `alloc_raw_in` with that layout, and has not been
    /// reallocated.
    #[inline]
    pub const unsafe fn from_raw(raw: *mut T) -> Self {
        // SAFETY: a pointer to a valid value is not null.
        unsafe { Self::from_non_null(NonNull::new_unchecked(raw)) }
    }

    /// Keeps the value and its block for ever.
    #[inline]
    pub fn leak<'a>(boxed: Self) -> &'a mut T {
        // SAFETY: the block is static memory, and is never freed now.
        unsafe { Self::into_non_null(boxed).as_mut() }
    }

    /// Pins the value where it is.
    #[inline]
    pub fn into_pin(boxed: Self) -> Pin<Self> {
        // SAFETY: a pinned box gives no way to move the value, and drops it before freeing the block.
        unsafe { Pin::new_unchecked(boxed) }
    }
}

impl<T: ?Sized, S: PoolSet> Drop for PoolBox<T, S> {
    #[inline]
    fn drop(&mut self) {
        let layout = Layout::for_value::<T>(self);
        // SAFETY: the box owns the value and its block, and this is their last use.
        unsafe {
            let _block = FreeOnDrop::<T, S>::new(self.value, layout);
            self.value.drop_in_place();
        }
    }
}

impl<T: ?Sized, S: PoolSet> Deref for PoolBox<T, S> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: the value is live while the box is.
        unsafe { self.value.as_ref() }
    }
}

impl<T: ?Sized, S: PoolSet> DerefMut for PoolBox<T, S> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the value is live while the box is, and only the box reaches it.
        unsafe { self.value.as_mut() }
    }
}

// SAFETY: the value stays in its block when the box moves.
#[cfg(feature = "stable_deref_trait")]
unsafe impl<T: ?Sized, S: PoolSet> stable_deref_trait::StableDeref for PoolBox<T, S> {}
