//! Which waiter gets the next block.
//!
//! The free blocks are dealt out, on paper, to a class's waiters in order. A waiter that gets one is
//! woken, and may take any block that was not dealt to a waiter ahead of it. So one that is never
//! polled again holds back one block and no more. Calls that do not wait are not dealt in.
//!
//! Waiters by name stand ahead of those by size, and are dealt the reserve too.
//!
//! The free blocks are counted under locks of their own. A count can only be too low if blocks came
//! back since, and whoever brought them deals again. Each waiter is dealt to under a lock of its own.
//!
//! The heap is dealt out in bytes, which may turn out to be in holes that are too small. So its bytes
//! are kept only for a waiter that is awake, and one that tries in vain passes them on.
//!
//! A waiter that a layer's limit holds back is dealt nothing, so it keeps no one waiting. Every free wakes it.

use core::{
    alloc::Layout,
    cell::Cell,
    pin::{Pin, pin},
    ptr::{self, NonNull},
    task::Waker,
};

use super::{
    Class, Declaration, Form, Layer, Purpose, Request, Room, Set, Supplier, chunks,
    queue::{BY_NAME, WaitNode},
    search::make_room,
};
use crate::{
    ecc::Coding,
    heap::{Shortage, block_bytes},
    layout::routing::{Allowed, Sources},
    owner::{Locked, Owner, lock},
    scrub::{Scrubber, Step},
};

/// What the waiters of one class could be served from.
struct Supply<D> {
    preferred: Class<D>,
    blocks: [u32; 32],
    /// A bit for each class that has blocks left.
    classes: u32,
    heap_bytes: usize,
    /// The preferred class's declared blocks that are left for waiters by name.
    by_name: u32,
    /// Whether a request by size could take one of those now.
    is_open_to_all: bool,
}

impl<D: Declaration> Supply<D> {
    fn of(preferred: Class<D>) -> Self {
        let mut supply = Self {
            preferred,
            blocks: [0; 32],
            classes: 0,
            heap_bytes: 0,
            by_name: 0,
            is_open_to_all: false,
        };
        for (class, blocks) in Class::<D>::all().zip(&mut supply.blocks).skip(preferred.position())
        {
            if D::OUTLINE.options.spill || class.block_size() == preferred.block_size() {
                let declared =
                    lock(Set::<D>::new(), |locked| class.pool(locked).status().free as u32);
                let all = if Set::<D>::HAS_CHUNKS {
                    Set::class_status(class).free as u32
                } else {
                    declared
                };
                *blocks = all.saturating_sub(declared.min(class.reserve()));
                if class.position() == preferred.position() {
                    (supply.by_name, supply.is_open_to_all) =
                        (declared, declared > class.reserve());
                }
                supply.classes |= u32::from(*blocks > 0) << class.position();
            }
        }
        if Set::<D>::HAS_HEAP {
            supply.heap_bytes = D::Supplier::free_heap_bytes();
        }
        supply
    }

    fn is_spent(&self) -> bool {
        self.classes == 0 && self.heap_bytes == 0 && self.by_name == 0
    }

    fn count_one(&mut self, class: Class<D>) {
        let blocks = &mut self.blocks[class.position() % 32];
        *blocks = blocks.saturating_sub(1);
        self.classes &= !(u32::from(*blocks == 0) << class.position());
    }

    fn deal_by_name(&mut self) -> bool {
        let Some(left) = self.by_name.checked_sub(1) else { return false };
        if self.by_name > self.preferred.reserve() {
            self.count_one(self.preferred);
        }
        if Set::<D>::HAS_CHUNKS && left == 0 && self.is_open_to_all {
            // A waiter by size tries the declared blocks before a chunk, and would take this one.
            self.classes &= !(1 << self.preferred.position());
        }
        self.by_name = left;
        true
    }

    /// Deals a block to a waiter, if there is one for it.
    fn deal(&mut self, node: &WaitNode, may_have_heap: bool) -> bool {
        let Some(layout) = node.layout.get() else { return false };
        if const { D::Layers::HAS_LIMITS } && node.is_held_back() {
            return true;
        } else if node.is_by_name() {
            return self.deal_by_name();
        }
        self.by_name = 0;
        let mut left = self.classes;
        while let Some(class) = Class::<D>::at(left.trailing_zeros() as usize) {
            if class.serves(self.preferred, layout) {
                self.count_one(class);
                return true;
            }
            left &= left - 1;
        }
        let bytes = Set::<D>::heap_layout(layout)
            .map_or(u32::MAX, |it| block_bytes(D::Protection::ECC, it.size()));
        let left = self.heap_bytes.checked_sub(bytes as usize).filter(|_| may_have_heap);
        left.map(|left| self.heap_bytes = left).is_some()
    }
}

/// A walk along a class's waiters that leaves the lock between any two.
struct QueueWalk<'b, D: Declaration> {
    class: Class<D>,
    bookmark: Pin<&'b WaitNode>,
    steps: usize,
    /// The address of a waiter that was passed. Damage can leave a ring with no front to stop at.
    landmark: usize,
}

impl<D: Declaration> QueueWalk<'_, D> {
    fn along<R>(class: Class<D>, f: impl FnOnce(&mut QueueWalk<'_, D>) -> R) -> R {
        let bookmark = pin!(WaitNode::new());
        f(&mut QueueWalk { class, bookmark: bookmark.as_ref(), steps: 0, landmark: 0 })
    }

    /// Shows `visit` the next waiter, under the lock. After `None` the walk is over.
    fn step<R>(&mut self, visit: impl FnOnce(&WaitNode) -> R) -> Option<R> {
        lock(Set::<D>::new(), |locked| {
            let queue = locked.queues().get(self.class.position())?;
            // SAFETY: the bookmark is pinned, is for this queue alone, and `drop` removes it.
            let node = unsafe { queue.advance(&self.bookmark, locked.log()) }?;
            let address = ptr::from_ref(node).addr();
            self.steps += 1;
            // A waiter that is met twice left in between, and so dealt again.
            if address == self.landmark {
                return None;
            } else if self.steps.is_power_of_two() {
                self.landmark = address;
            }
            Some(visit(node))
        })
    }
}

impl<D: Declaration> Drop for QueueWalk<'_, D> {
    fn drop(&mut self) {
        if self.steps > 0 {
            lock(Set::<D>::new(), |locked| {
                if let Some(queue) = locked.queues().get(self.class.position()) {
                    // SAFETY: the bookmark is in no other queue.
                    unsafe { queue.remove(&self.bookmark, locked.log()) };
                }
            });
        }
    }
}

/// Wakes each waiter that a block can be dealt to.
#[inline(never)]
pub(super) fn wake<D: Declaration>() {
    wake_all::<D, true>();
}

/// As `wake`, when there are more blocks but no owner has more room under its limit.
pub(super) fn wake_for_new_blocks<D: Declaration>() {
    if const { D::Layers::HAS_LIMITS } { wake_all::<D, false>() } else { wake::<D>() }
}

/// Those that a limit holds back are woken too if `EVERYONE`.
#[inline(always)]
fn wake_all<D: Declaration, const EVERYONE: bool>() {
    let waiting = lock(Set::<D>::new(), |locked| {
        locked
            .queues()
            .iter()
            .rev()
            .fold(0u32, |bits, queue| bits << 1 | u32::from(!queue.is_empty()))
    });
    if waiting != 0 {
        if Set::<D>::HAS_CHUNKS {
            // A waiter is a request that would be refused, so no chunk is kept in case.
            chunks::trim::<D>();
        }
        Class::<D>::all()
            .filter(|class| waiting >> class.position() & 1 != 0)
            .for_each(|class| wake_class::<D, EVERYONE>(class, None));
    }
}

/// After a waiter has tried `in_vain`, only those behind it that ask for less are woken. So no two
/// waiters wake each other for ever.
fn wake_class<D: Declaration, const EVERYONE: bool>(
    class: Class<D>,
    in_vain: Option<(&WaitNode, Layout)>,
) {
    let (mut supply, mut is_behind) = (Supply::of(class), false);
    QueueWalk::along(class, |walk| {
        while !supply.is_spent()
            && let Some(waker) = walk.step(|node| {
                let may_wake = in_vain.is_none_or(|(tried, refused)| {
                    is_behind |= ptr::eq(node, tried);
                    let asks_for_less =
                        |it: Layout| it.size() < refused.size() || it.align() < refused.align();
                    is_behind && node.layout.get().is_some_and(asks_for_less)
                });
                let is_held_back = const { D::Layers::HAS_LIMITS } && node.is_held_back();
                let may_wake = may_wake && (EVERYONE || !is_held_back);
                let is_dealt = supply.deal(node, may_wake || !node.is_asleep());
                if is_dealt && may_wake { node.waker.take() } else { None }
            })
        {
            waker.into_iter().for_each(Waker::wake);
        }
    });
}

/// The classes that those ahead of `node` have left no block in, unless it gets none at all.
fn classes_to_skip<D: Declaration>(class: Class<D>, node: &WaitNode) -> Option<u32> {
    let mut supply = Supply::of(class);
    QueueWalk::along(class, |walk| {
        while !supply.is_spent()
            && walk.step(|ahead| {
                let is_ahead = !ptr::eq(ahead, node);
                if is_ahead {
                    supply.deal(ahead, !ahead.is_asleep());
                }
                is_ahead
            }) == Some(true)
        {}
    });
    let skipped_classes = !supply.classes;
    supply.deal(node, true).then_some(skipped_classes)
}

/// A block if it is the node's turn. Otherwise the node is in the queue, and `waker` is woken when it
/// is worth trying again.
///
/// # Safety
///
/// `class` is the layout's smallest, and the layout has bytes. The node waits for nothing else, and
/// `leave` is called before it is dropped.
#[inline(always)]
pub(crate) unsafe fn poll<D: Declaration>(
    class: Class<D>,
    (layout, form): (Layout, Form),
    node: Pin<&WaitNode>,
    waker: &Waker,
    caller: D::Caller,
) -> Option<NonNull<u8>> {
    // SAFETY: the node is pinned, and leaves the queue before it is dropped.
    unsafe { poll_for(class, layout, (layout, form), node, waker, caller) }
}

/// As `poll`, for a request by name.
///
/// # Safety
///
/// As there, but `class` is any that fits.
#[inline(always)]
pub(crate) unsafe fn poll_by_name<D: Declaration>(
    class: Class<D>,
    layout: Layout,
    node: Pin<&WaitNode>,
    waker: &Waker,
    caller: D::Caller,
) -> Option<NonNull<u8>> {
    // SAFETY: the node is pinned, and leaves the queue before it is dropped.
    unsafe { poll_for(class, BY_NAME, (layout, Form::Exact), node, waker, caller) }
}

unsafe fn poll_for<D: Declaration>(
    class: Class<D>,
    wanted: Layout,
    (layout, form): (Layout, Form),
    node: Pin<&WaitNode>,
    waker: &Waker,
    caller: D::Caller,
) -> Option<NonNull<u8>> {
    let (set, position) = (Set::<D>::new(), class.position());
    let sources = if wanted == BY_NAME { Sources::Named } else { Sources::All };
    let request = |skipped_classes| {
        let (preferred, allowed) = (Some(class), Allowed { sources, skipped_classes });
        Request { layout, preferred, allowed, purpose: Purpose::Wait, form, caller }
    };
    let is_over_limit = Cell::new(false);
    let allocate = |skipped_classes| {
        let outcome = D::Layers::allocate(request(skipped_classes));
        if const { D::Layers::HAS_LIMITS } {
            is_over_limit.set(outcome == Err(Shortage::OverLimit));
        }
        outcome.ok()
    };
    let is_new = node.layout.get().is_none();
    if is_new {
        if lock(set, |locked| locked.queues().get(position).is_none_or(|queue| queue.is_empty()))
            && let Some(block) = allocate(0)
        {
            return Some(block);
        }
        node.layout.set(Some(wanted));
    }
    // The waker is left before the try, so a block that is freed in between is not missed.
    let waker = waker.clone();
    let (is_front, old_waker) = lock(set, |locked| {
        let Some(queue) = locked.queues().get(position) else { return (true, None) };
        // SAFETY: the node is pinned, is in no other queue, and leaves this one before it is dropped.
        unsafe { queue.push(&node, locked.log()) };
        (queue.front(locked.log()) == Some((&*node).into()), node.waker.replace(Some(waker)))
    });
    let was_woken = !is_new && old_waker.is_none();
    // This may panic, so it comes before a block is held.
    drop(old_waker);
    // A free wakes waiters for a heap whose holes may be too small. If each then asked for room, a handler's own
    // frees could keep them awake for ever.
    let may_ask = Set::<D>::HAS_LAYERS && !(Set::<D>::HAS_HEAP && was_woken);
    let block = loop {
        let skipped_classes = if is_front { Some(0) } else { classes_to_skip(class, &node) };
        match skipped_classes.and_then(allocate) {
            None if may_ask && !is_over_limit.get() && make_room(&request(0)) == Room::Made => {}
            block => break block,
        }
    };
    if const { D::Layers::HAS_LIMITS } && block.is_none() {
        lock(set, |_| node.hold_back(wanted, is_over_limit.get()));
    }
    if const { D::Layers::HAS_LIMITS } && is_over_limit.get() {
        wake_all::<D, false>();
    } else if Set::<D>::HAS_HEAP && was_woken && block.is_none() {
        wake_class::<D, false>(class, Some((&node, wanted)));
    }
    block
}

/// Leaves the queue if it is in it, and deals again.
///
/// # Safety
///
/// The node waits on no other class.
pub(crate) unsafe fn leave<D: Declaration>(class: Class<D>, node: Pin<&WaitNode>) {
    if node.layout.get().is_none() {
        return;
    }
    let _old_waker = lock(Set::<D>::new(), |locked| {
        // SAFETY: the node is in no other queue.
        unsafe { locked.queues().get(class.position())?.remove(&node, locked.log()) };
        node.waker.take()
    });
    node.layout.set(None);
    wake::<D>();
    Set::<D>::new().announce();
}

/// Takes the waiters whose memory is about to be reused out of the queues. Their wakers leak.
pub(super) fn forget<D: Declaration>(
    locked: Locked<'_, Set<D>>,
    is_doomed: impl Fn(usize) -> bool,
) {
    for queue in locked.queues() {
        while let Some(node) =
            queue.nodes(locked.log()).find(|&node| is_doomed(ptr::from_ref(node).addr()))
        {
            // SAFETY: it is in this queue.
            unsafe { queue.remove(node, locked.log()) };
        }
    }
}

pub(super) fn scrub<D: Declaration>(scrubber: &mut Scrubber<Set<D>>) {
    scrubber.part(&|position, locked| {
        let Some(queue) = locked.queues().get(position as usize) else { return Step::last(0) };
        queue.front(locked.log());
        Step { bytes: size_of_val(queue), next: Some(position + 1) }
    });
}
