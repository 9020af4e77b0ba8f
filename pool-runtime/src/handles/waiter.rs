//! Waiting for a block.

use core::{
    alloc::Layout,
    fmt,
    marker::PhantomData,
    mem::MaybeUninit,
    pin::Pin,
    task::{Context, Poll},
};

use super::{PoolBox, dangling, require_class_in, require_waiting};
use crate::{
    PoolSet,
    report::caller::here,
    set::{CallerIn, Class, Form, queue::WaitNode, waiting},
};

/// A place in the queue for a block that can hold a `T`: the future of
/// [`PoolBox::new_uninit_async`], and the form that drivers poll by hand.
///
/// It joins the queue when a poll finds no block, and leaves when it gets one or is dropped. It may
/// then be polled again for another block, so a driver can keep one for good. Waiters of one class
/// are served in order; calls that do not wait may overtake them. A waiter that is leaked, or woken
/// and never polled, keeps one block from those behind it.
///
/// ```
/// use core::{pin::pin, task::{Context, Waker}};
/// use pool_runtime::Waiter;
///
/// #[pool_runtime::memory_pools(frames = 64x1, wait = true)]
/// mod config {}
///
/// # fn main() {
/// let mut context = Context::from_waker(Waker::noop());
/// let mut waiter = pin!(Waiter::<[u8; 64], config::Pools>::new());
///
/// let frame = waiter.as_mut().poll_new_uninit(&mut context);
/// assert!(frame.is_ready());
/// assert!(waiter.as_mut().poll_new_uninit(&mut context).is_pending());
/// drop(frame);
/// assert!(waiter.as_mut().poll_new_uninit(&mut context).is_ready());
/// # }
/// ```
#[must_use = "a waiter does nothing until it is polled"]
pub struct Waiter<T, S: PoolSet> {
    node: WaitNode,
    caller: CallerIn<S>,
    /// Invariant, so that the class cannot change under a queued node.
    of: PhantomData<*mut (T, S)>,
}

// SAFETY: it holds no `T`, and its node is touched only under the set's lock.
unsafe impl<T, S: PoolSet> Send for Waiter<T, S> {}
// SAFETY: a shared waiter gives access to nothing.
unsafe impl<T, S: PoolSet> Sync for Waiter<T, S> {}

impl<T, S: PoolSet> Waiter<T, S> {
    const CLASS: Option<Class<S::__Declared>> = if size_of::<T>() == 0 {
        None
    } else {
        Class::for_request(size_of::<T>(), align_of::<T>())
    };

    /// Each constructor names this itself, so that the error points at its caller.
    const CAN_WAIT: () = {
        require_waiting::<S>();
        require_class_in::<S>(
            Layout::new::<T>(),
            "Only a class can be waited for: add one that fits",
        );
        match Self::CLASS {
            Some(class) => assert!(
                class.can_be_waited_for(Layout::new::<T>()),
                "the wait would never end, as every block that fits is reserved: use `new_async_in`, or lower `reserve`"
            ),
            None => assert!(
                size_of::<T>() == 0,
                "the wait would never end, as every class that fits has a count of 0: give one some blocks"
            ),
        }
    };

    /// A waiter that is not in the queue yet. The build fails unless the set has `wait = true` and
    /// a class that fits `T`, or if every such block is reserved and there is no heap.
    #[inline(always)]
    #[track_caller]
    pub const fn new() -> Self {
        let () = Self::CAN_WAIT;
        Self::new_for(here())
    }

    const fn new_for(caller: CallerIn<S>) -> Self {
        Self { node: WaitNode::new(), caller, of: PhantomData }
    }

    /// A block if it is this waiter's turn and one is free. Otherwise the waker is woken, perhaps
    /// from an interrupt, when it is worth trying again.
    pub fn poll_new_uninit(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<PoolBox<MaybeUninit<T>, S>> {
        // SAFETY: the block is new and was taken for a `T`, or a `T` has no bytes.
        let boxed = |block: core::ptr::NonNull<u8>| unsafe { PoolBox::from_non_null(block.cast()) };
        let Some(class) = Self::CLASS else {
            // Every constructor has made sure of this.
            assert!(size_of::<T>() == 0);
            return Poll::Ready(boxed(dangling(Layout::new::<T>())));
        };
        let this = self.into_ref();
        // SAFETY: the node only ever waits for this, and `Drop` leaves the queue.
        let block = unsafe {
            waiting::poll(
                class,
                (const { Layout::new::<T>() }, Form::Exact),
                this.node(),
                context.waker(),
                this.caller,
            )
        };
        let Some(boxed) = block.map(boxed) else { return Poll::Pending };
        this.leave();
        Poll::Ready(boxed)
    }

    fn node(self: Pin<&Self>) -> Pin<&WaitNode> {
        // SAFETY: the node is never moved out of a pinned waiter.
        unsafe { self.map_unchecked(|waiter| &waiter.node) }
    }

    fn leave(self: Pin<&Self>) {
        if let Some(class) = Self::CLASS {
            // SAFETY: the node only ever waits on this class.
            unsafe { waiting::leave(class, self.node()) };
        }
    }
}

impl<T, S: PoolSet> Future for Waiter<T, S> {
    type Output = PoolBox<MaybeUninit<T>, S>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        self.poll_new_uninit(context)
    }
}

impl<T, S: PoolSet> Drop for Waiter<T, S> {
    fn drop(&mut self) {
        // SAFETY: it does not move again.
        unsafe { Pin::new_unchecked(&*self) }.leave();
    }
}

impl<T, S: PoolSet> Default for Waiter<T, S> {
    #[inline(always)]
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

impl<T, S: PoolSet> fmt::Debug for Waiter<T, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Waiter").finish_non_exhaustive()
    }
}

impl<T, S: PoolSet> PoolBox<T, S> {
    /// Waits for a block, and moves `value` into it. Dropping the future drops the value, and loses
    /// no block and no other waiter's turn. See [`Waiter`].
    #[inline(always)]
    #[track_caller]
    pub fn new_async(value: T) -> impl Future<Output = Self> {
        let () = Waiter::<T, S>::CAN_WAIT;
        let caller = here();
        async move { PoolBox::write(Waiter::new_for(caller).await, value) }
    }

    /// Waits for a block, without holding a value in the future.
    #[inline(always)]
    #[track_caller]
    pub const fn new_uninit_async() -> Waiter<T, S> {
        let () = Waiter::<T, S>::CAN_WAIT;
        Waiter::new()
    }
}
