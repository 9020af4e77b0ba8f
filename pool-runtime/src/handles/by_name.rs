//! Boxes in a class that the caller names.

use core::{alloc::Layout, mem::MaybeUninit, ptr::NonNull};

use super::{PoolBox, dangling, queued::wait_in, require_waiting};
use crate::{
    AllocError, NewError, PoolSet,
    report::caller::here,
    set::{CallerIn, SetOf},
};

impl<T, S: PoolSet> PoolBox<T, S> {
    /// Moves `value` into one of a class's declared blocks. It may take the class's reserve, and
    /// uses no chunk, other class or heap.
    ///
    /// ```
    /// #[pool_runtime::memory_pools(frames = 64x2 { reserve = 1 })]
    /// mod config {}
    /// use config::{Category, PoolBox};
    ///
    /// # fn main() {
    /// let _out = PoolBox::new([0u8; 60]).unwrap();
    /// assert!(PoolBox::new([0u8; 60]).is_err());
    /// let _in = PoolBox::new_in([0u8; 60], Category::Frames).unwrap();
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// Hands the value back if it does not fit that class, or all of those blocks are in use.
    #[inline(always)]
    #[track_caller]
    pub fn new_in(value: T, category: S::Category) -> Result<Self, NewError<T>> {
        Self::or_hand_back(Self::new_uninit_in(category), value)
    }

    /// As [`new_in`](Self::new_in), for a block that is filled in place.
    ///
    /// # Errors
    ///
    /// As there.
    #[inline(always)]
    #[track_caller]
    pub fn new_uninit_in(category: S::Category) -> Result<PoolBox<MaybeUninit<T>, S>, AllocError> {
        Self::uninit_in_for(category, here())
    }

    #[inline]
    fn uninit_in_for(
        category: S::Category,
        caller: CallerIn<S>,
    ) -> Result<PoolBox<MaybeUninit<T>, S>, AllocError> {
        let layout = Layout::new::<T>();
        let block = if layout.size() == 0 {
            dangling(layout)
        } else {
            SetOf::<S>::allocate_in(category, layout, caller)?
        };
        // SAFETY: the block is new and was taken for a `T`, or a `T` has no bytes.
        Ok(unsafe { PoolBox::from_non_null(block.cast()) })
    }

    /// As [`new_in`](Self::new_in), but it waits for a block. No waiter by size holds it up. The build
    /// fails unless the set has `wait = true`.
    ///
    /// # Errors
    ///
    /// Hands the value back at once if it does not fit that class.
    #[inline(always)]
    #[track_caller]
    pub fn new_async_in(
        value: T,
        category: S::Category,
    ) -> impl Future<Output = Result<Self, NewError<T>>> {
        const { require_waiting::<S>() };
        let caller = here();
        async move { Self::or_hand_back(Self::wait_for(category, caller).await, value) }
    }

    /// As [`new_async_in`](Self::new_async_in), without holding a value in the future.
    ///
    /// # Errors
    ///
    /// At once, if a `T` does not fit that class.
    #[inline(always)]
    #[track_caller]
    pub fn new_uninit_async_in(
        category: S::Category,
    ) -> impl Future<Output = Result<PoolBox<MaybeUninit<T>, S>, AllocError>> {
        const { require_waiting::<S>() };
        Self::wait_for(category, here())
    }

    async fn wait_for(
        category: S::Category,
        caller: CallerIn<S>,
    ) -> Result<PoolBox<MaybeUninit<T>, S>, AllocError> {
        if size_of::<T>() == 0 {
            return Self::uninit_in_for(category, caller);
        }
        // SAFETY: the block is new, and was taken for a `T`.
        let own = |block: NonNull<u8>| unsafe { PoolBox::from_non_null(block.cast()) };
        wait_in::<S, _>(category, Layout::new::<T>(), caller, own).await
    }

    #[inline(always)]
    fn or_hand_back(
        block: Result<PoolBox<MaybeUninit<T>, S>, AllocError>,
        value: T,
    ) -> Result<Self, NewError<T>> {
        match block {
            Ok(block) => Ok(PoolBox::write(block, value)),
            Err(error) => Err(NewError::new(value, error)),
        }
    }
}
