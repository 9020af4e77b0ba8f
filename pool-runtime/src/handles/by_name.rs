//! Boxes in a class that the caller names.

use core::{
    alloc::Layout,
    future::poll_fn,
    mem::MaybeUninit,
    pin::{Pin, pin},
    ptr::NonNull,
    task::Poll,
};

use super::{PoolBox, dangling, require_waiting};
use crate::{
    AllocError, NewError, PoolSet,
    caller::here,
    set::{CallerIn, Class, Declaration, SetOf, queue::Node, waiting},
};

/// A node that leaves its class's queue when it is dropped.
struct Queued<D: Declaration> {
    node: Node,
    class: Class<D>,
}

// SAFETY: its node is touched only under the set's lock.
unsafe impl<D: Declaration> Send for Queued<D> {}
// SAFETY: only the future that holds it has a reference.
unsafe impl<D: Declaration> Sync for Queued<D> {}

impl<D: Declaration> Drop for Queued<D> {
    fn drop(&mut self) {
        // SAFETY: it does not move again, and only ever waits on this class.
        unsafe { waiting::leave(self.class, Pin::new_unchecked(&self.node)) };
    }
}

/// Waits for one of a class's declared blocks. `own` gets it before any hook or waker can panic.
pub(super) async fn wait_in<S: PoolSet, R>(
    category: S::Category,
    layout: Layout,
    caller: CallerIn<S>,
    own: impl Fn(NonNull<u8>) -> R,
) -> Result<R, AllocError> {
    let class = SetOf::<S>::class_for(category, layout, caller)?;
    let queued = pin!(Queued { node: Node::new(), class });
    let queued = queued.into_ref();
    let block = poll_fn(move |context| {
        // SAFETY: the node is pinned with its holder, whose `Drop` leaves the queue. The class fits.
        let block = unsafe {
            let node = queued.map_unchecked(|queued| &queued.node);
            waiting::poll_by_name(class, layout, node, context.waker(), caller)
        };
        block.map_or(Poll::Pending, |block| Poll::Ready(own(block.into_raw())))
    });
    let owned = block.await;
    Ok(owned)
}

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
            SetOf::<S>::allocate_in(category, layout, caller)?.into_raw()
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
