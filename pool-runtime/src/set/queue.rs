//! The waiters of one class, first come first served.
//!
//! They form a ring through nodes that are pinned in the waiters themselves, so there can be any
//! number. Only the front one is ever woken, and it passes the turn on when it leaves. The set keeps
//! just the pointer to the front, which must be coded: that is why no list crate serves here.

use core::{
    cell::{Cell, UnsafeCell},
    marker::PhantomPinned,
    pin::Pin,
    ptr::NonNull,
    task::Waker,
};

use super::{Class, Declaration, Set};
use crate::code::{
    Damaged, Journal, Owner, Pointer, Protection,
    scrub::{Scrubber, Step},
};

#[repr(transparent)]
pub(super) struct Queue<P: Protection>(Pointer<P, Node>);

/// Its fields are touched only under the lock of the set that it waits on.
pub(crate) struct Node {
    /// The nodes before and after it while it is in a ring.
    neighbours: Cell<Option<(NonNull<Node>, NonNull<Node>)>>,
    waker: UnsafeCell<Option<Waker>>,
    _pinned: PhantomPinned,
}

impl Node {
    pub(crate) const fn new() -> Self {
        Self { neighbours: Cell::new(None), waker: UnsafeCell::new(None), _pinned: PhantomPinned }
    }

    /// The old waker is returned so that it is dropped or woken outside the lock.
    fn swap_waker<P: Protection>(
        &self,
        waker: Option<Waker>,
        _locked: &Journal<P>,
    ) -> Option<Waker> {
        // SAFETY: the lock is held, and no reference to the waker outlives this call.
        unsafe { self.waker.get().replace(waker) }
    }
}

/// Makes `second` follow `first`.
///
/// # Safety
///
/// Both nodes are live, and the lock is held.
unsafe fn join(first: NonNull<Node>, second: NonNull<Node>) {
    // SAFETY: the caller vouches for both.
    let (a, b) = unsafe { (&first.as_ref().neighbours, &second.as_ref().neighbours) };
    a.set(Some((a.get().map_or(first, |(before, _)| before), second)));
    b.set(Some((first, b.get().map_or(second, |(_, after)| after))));
}

impl<P: Protection> Queue<P> {
    /// Damage past repair loses the ring until one of its waiters is polled again.
    fn front(&self, journal: &Journal<P>) -> Option<NonNull<Node>> {
        self.0.read(journal).unwrap_or_else(|Damaged| {
            self.0.set(None);
            None
        })
    }
}

fn queue_of<D: Declaration>(class: Class<D>) -> Option<&'static Queue<D::Protection>> {
    D::control().queues.get(class.position())
}

pub(crate) fn is_empty<D: Declaration>(class: Class<D>) -> bool {
    queue_of(class)
        .is_none_or(|queue| Set::<D>::new().locked(|journal| queue.front(journal).is_none()))
}

/// Joins the queue unless it is in it, leaves `waker`, and returns whether it is at the front.
///
/// # Safety
///
/// The node waits on no other class, and `leave` is called before it is dropped.
pub(crate) unsafe fn enter<D: Declaration>(
    class: Class<D>,
    node: Pin<&Node>,
    waker: Waker,
) -> bool {
    let Some(queue) = queue_of(class) else { return true };
    let this = NonNull::from(node.get_ref());
    let (is_front, _old_waker) = Set::<D>::new().locked(|journal| {
        let front = queue.front(journal).unwrap_or(this);
        if node.neighbours.get().is_none() {
            // SAFETY: every node in a ring is live, as each leaves before it is dropped.
            unsafe {
                join(front.as_ref().neighbours.get().map_or(this, |(last, _)| last), this);
                join(this, front);
            }
        }
        queue.0.set(Some(front));
        (front == this, node.swap_waker(Some(waker), journal))
    });
    is_front
}

/// Leaves the queue if it is in it, and passes the turn on if a block may be free.
///
/// # Safety
///
/// The node waits on no other class.
pub(crate) unsafe fn leave<D: Declaration>(class: Class<D>, node: Pin<&Node>) {
    let Some(queue) = queue_of(class) else { return };
    let this = NonNull::from(node.get_ref());
    let (passes_turn, _old_waker) = Set::<D>::locked_quietly(|journal| {
        let Some((before, after)) = node.neighbours.get() else { return (false, None) };
        // SAFETY: every node in a ring is live, as each leaves before it is dropped.
        unsafe { join(before, after) };
        node.neighbours.set(None);
        let was_front = queue.front(journal) == Some(this);
        if was_front {
            queue.0.set(Some(after).filter(|&after| after != this));
        }
        let may_be_room = || !class.stands_alone() || class.pool(journal).status("").free > 0;
        (was_front && may_be_room(), node.swap_waker(None, journal))
    });
    if passes_turn {
        wake_front(class);
    }
    Set::<D>::announce();
}

#[inline(never)]
fn wake_front<D: Declaration>(class: Class<D>) {
    let waker = Set::<D>::locked_quietly(|journal| {
        // SAFETY: the front node is live, as it leaves before it is dropped.
        unsafe { queue_of(class)?.front(journal)?.as_ref() }.swap_waker(None, journal)
    });
    if let Some(waker) = waker {
        waker.wake();
    }
}

/// Wakes the front of each queue that a block freed in `freed`, or in the heap, could serve.
#[inline(always)]
pub(super) fn wake_for<D: Declaration>(freed: Option<Class<D>>) {
    if !D::OUTLINE.options.wait {
        return;
    }
    let could_use = |waiting: &Class<D>| {
        freed.is_none_or(|freed| {
            waiting.position() <= freed.position()
                && (D::OUTLINE.options.spill || waiting.block_size() == freed.block_size())
        })
    };
    Class::all().filter(could_use).for_each(wake_front);
    Set::<D>::announce();
}

pub(super) fn scrub<D: Declaration>(scrubber: &mut Scrubber<'_, Set<D>>) {
    scrubber.part(&|position, journal| {
        let Some(queue) = D::control().queues.get(position as usize) else { return Step::last(0) };
        queue.front(journal);
        Step { bytes: size_of_val(queue), next: Some(position + 1) }
    });
}
