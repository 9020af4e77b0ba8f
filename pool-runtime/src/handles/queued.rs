//! Waiting for a block whose class or size is known only at run time.

use core::{
    alloc::Layout,
    future::poll_fn,
    pin::{Pin, pin},
    ptr::NonNull,
    task::{Poll, Waker},
};

use crate::{
    AllocError, PoolSet,
    set::{CallerIn, Class, Declaration, Form, SetOf, queue::WaitNode, waiting},
};

/// A node that leaves its class's queue when it is dropped.
struct Queued<D: Declaration> {
    node: WaitNode,
    class: Class<D>,
    layout: Layout,
}

// SAFETY: its node is touched only under the set's lock.
unsafe impl<D: Declaration> Send for Queued<D> {}
// SAFETY: only the future that holds it has a reference.
unsafe impl<D: Declaration> Sync for Queued<D> {}

impl<D: Declaration> Queued<D> {
    fn node(self: Pin<&Self>) -> Pin<&WaitNode> {
        // SAFETY: the node is never moved out of its pinned holder.
        unsafe { self.map_unchecked(|queued| &queued.node) }
    }

    fn leave(self: Pin<&Self>) {
        // SAFETY: the node only ever waits on this class.
        unsafe { waiting::leave(self.class, self.node()) };
    }
}

impl<D: Declaration> Drop for Queued<D> {
    fn drop(&mut self) {
        // SAFETY: it does not move again.
        unsafe { Pin::new_unchecked(&*self) }.leave();
    }
}

/// Polls until there is a block. Leaving the queue runs wakers, which may panic, so `own` comes first.
async fn wait<D: Declaration, R>(
    class: Class<D>,
    layout: Layout,
    poll: impl Fn(Pin<&Queued<D>>, &Waker) -> Option<NonNull<u8>>,
    own: impl Fn(NonNull<u8>) -> R,
) -> R {
    let queued = pin!(Queued { node: WaitNode::new(), class, layout });
    let queued = queued.into_ref();
    poll_fn(move |context| {
        let Some(block) = poll(queued, context.waker()) else { return Poll::Pending };
        let owned = own(block);
        // Left to `Drop`, a panic in here would leak the value that is being returned.
        queued.leave();
        Poll::Ready(owned)
    })
    .await
}

/// Waits for one of a class's declared blocks, and gives it to `own`.
pub(super) async fn wait_in<S: PoolSet, R>(
    category: S::Category,
    layout: Layout,
    caller: CallerIn<S>,
    own: impl Fn(NonNull<u8>) -> R,
) -> Result<R, AllocError> {
    let class = SetOf::<S>::class_for(category, layout, caller)?;
    // SAFETY: the class fits, and the node's holder leaves the queue when it is dropped.
    let poll = move |queued: Pin<&Queued<_>>, waker: &Waker| unsafe {
        waiting::poll_by_name(queued.class, queued.layout, queued.node(), waker, caller)
    };
    Ok(wait(class, layout, poll, own).await)
}

/// Waits for a block from wherever a plain request would be served, and gives it to `own`.
///
/// # Safety
///
/// `class` is the layout's smallest, and the layout has bytes.
pub(super) unsafe fn wait_by_size<S: PoolSet, R>(
    class: Class<S::__Declared>,
    (layout, form): (Layout, Form),
    caller: CallerIn<S>,
    own: impl Fn(NonNull<u8>) -> R,
) -> impl Future<Output = R> {
    // SAFETY: the node waits for nothing else, and its holder leaves the queue when it is dropped.
    let poll = move |queued: Pin<&Queued<_>>, waker: &Waker| unsafe {
        waiting::poll(queued.class, (queued.layout, form), queued.node(), waker, caller)
    };
    wait(class, layout, poll, own)
}
