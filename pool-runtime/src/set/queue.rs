//! The waiters of one class, in the order that they came, but those by name first.
//!
//! They form a ring through nodes that are pinned in the waiters themselves, so there can be any
//! number. The set keeps just the pointer to the front, which must be coded: that is why no list
//! crate serves here. Every node in a ring is live, as each leaves before it is dropped.

use core::{alloc::Layout, cell::Cell, marker::PhantomPinned, ptr::NonNull, task::Waker};

use crate::ecc::{Damaged, FaultLog, Pointer, Protection};

/// What a waiter by name waits for. Any of its class's blocks will do, and no other waiter asks for
/// no bytes.
pub(super) const BY_NAME: Layout = Layout::new::<()>();

#[repr(transparent)]
pub(crate) struct Queue<P: Protection>(Pointer<P, WaitNode>);

pub(crate) struct WaitNode {
    /// The nodes before and after it while it is in a ring. Only touched under the lock.
    neighbours: Cell<Option<(NonNull<WaitNode>, NonNull<WaitNode>)>>,
    /// There while it sleeps. Only touched under the lock.
    pub(super) waker: Cell<Option<Waker>>,
    /// What it waits for, while it may be in a ring. Its owner sets and clears it only while it is not.
    /// A bookmark, which keeps a walk's place between two locks, has none.
    pub(super) layout: Cell<Option<Layout>>,
    _pinned: PhantomPinned,
}

/// An alignment that no class has.
const HELD_BACK: usize = 1 << 20;

impl WaitNode {
    pub(crate) const fn new() -> Self {
        Self {
            neighbours: Cell::new(None),
            waker: Cell::new(None),
            layout: Cell::new(None),
            _pinned: PhantomPinned,
        }
    }

    pub(super) fn is_by_name(&self) -> bool {
        self.layout.get().is_some_and(|layout| layout.size() == 0)
    }

    /// Whether a limit stands in its way, rather than a lack of blocks.
    pub(super) fn is_held_back(&self) -> bool {
        self.layout.get().is_some_and(|layout| layout.align() == HELD_BACK)
    }

    /// `wanted` is what it waits for. The lock is held.
    pub(super) fn hold_back(&self, wanted: Layout, is_held_back: bool) {
        self.layout
            .set(Some(wanted.align_to(HELD_BACK).ok().filter(|_| is_held_back).unwrap_or(wanted)));
    }

    /// The lock is held.
    pub(super) fn is_asleep(&self) -> bool {
        let waker = self.waker.take();
        let is_asleep = waker.is_some();
        self.waker.set(waker);
        is_asleep
    }
}

/// Makes `second` follow `first`.
///
/// # Safety
///
/// Both nodes are live, and the lock is held.
unsafe fn join(first: NonNull<WaitNode>, second: NonNull<WaitNode>) {
    // SAFETY: both nodes are live.
    let (a, b) = unsafe { (&first.as_ref().neighbours, &second.as_ref().neighbours) };
    a.set(Some((a.get().map_or(first, |(before, _)| before), second)));
    b.set(Some((first, b.get().map_or(second, |(_, after)| after))));
}

/// The waiters from `start` to the back of the ring that begins at `front`.
///
/// # Safety
///
/// `start` is in a ring, and the lock is held for `'l`.
unsafe fn waiters_from<'l>(
    start: Option<NonNull<WaitNode>>,
    front: Option<NonNull<WaitNode>>,
) -> impl Iterator<Item = &'l WaitNode> {
    // SAFETY: a node in a ring is live while the lock is held.
    let live = |node: NonNull<WaitNode>| unsafe { node.as_ref() };
    core::iter::successors(start.map(live), move |node| {
        let (_, after) = node.neighbours.get()?;
        (Some(after) != front && Some(after) != start).then(|| live(after))
    })
    .filter(|node| node.layout.get().is_some())
}

impl<P: Protection> Queue<P> {
    /// Whether it is empty, unless it is damaged.
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_null()
    }

    /// Damage past repair loses the ring until one of its waiters is polled again.
    pub(super) fn front(&self, log: &FaultLog<P>) -> Option<NonNull<WaitNode>> {
        self.0.read(log).unwrap_or_else(|Damaged(_)| {
            self.0.set(None);
            None
        })
    }

    /// The waiters in order.
    pub(super) fn nodes<'l>(
        &self,
        log: &'l FaultLog<P>,
    ) -> impl Iterator<Item = &'l WaitNode> + use<'l, P> {
        let front = self.front(log);
        // SAFETY: the front is in the ring, and the log shows that the lock is held.
        unsafe { waiters_from(front, front) }
    }

    /// The first waiter behind `bookmark`, or the first of all if that is not in the ring. The
    /// bookmark moves behind that waiter, or leaves the ring if there is none.
    ///
    /// # Safety
    ///
    /// The bookmark is as a node for `push`.
    pub(super) unsafe fn advance<'l>(
        &self,
        bookmark: &WaitNode,
        log: &'l FaultLog<P>,
    ) -> Option<&'l WaitNode> {
        let front = self.front(log);
        let start = match bookmark.neighbours.get() {
            Some((_, after)) => front.and_then(|front| (after != front).then_some(after)),
            None => front,
        };
        // SAFETY: all of these nodes are in the ring, or are the bookmark, and the lock is held.
        unsafe {
            let waiter = waiters_from(start, front).next();
            self.remove(bookmark, log);
            let (_, after) = waiter?.neighbours.get()?;
            join(waiter?.into(), bookmark.into());
            join(bookmark.into(), after);
            waiter
        }
    }

    /// Adds `node` behind the others of its kind, unless it is in the ring.
    ///
    /// # Safety
    ///
    /// The node is pinned, is in no other queue, and is removed before it is dropped.
    pub(super) unsafe fn push(&self, node: &WaitNode, log: &FaultLog<P>) {
        let this = NonNull::from(node);
        let mut front = self.front(log).unwrap_or(this);
        if node.neighbours.get().is_none() {
            let is_behind = |other: &&WaitNode| !other.is_by_name();
            let overtaken = if node.is_by_name() { self.nodes(log).find(is_behind) } else { None };
            let next = overtaken.map_or(front, NonNull::from);
            // SAFETY: these nodes are in a ring, or are the new one.
            unsafe {
                join(next.as_ref().neighbours.get().map_or(this, |(last, _)| last), this);
                join(this, next);
            }
            if overtaken.is_some() && next == front {
                front = this;
            }
        }
        self.0.set(Some(front));
    }

    /// # Safety
    ///
    /// The node is in no other queue.
    pub(super) unsafe fn remove(&self, node: &WaitNode, log: &FaultLog<P>) {
        let (this, Some((before, after))) = (NonNull::from(node), node.neighbours.get()) else {
            return;
        };
        debug_assert!(
            // SAFETY: it is in the ring.
            unsafe { before.as_ref() }.neighbours.get().is_some_and(|(_, next)| next == this),
            "a node's neighbour leads back to it"
        );
        // SAFETY: both are in the ring.
        unsafe { join(before, after) };
        node.neighbours.set(None);
        if self.front(log) == Some(this) {
            self.0.set(Some(after).filter(|&after| after != this));
        }
    }
}
