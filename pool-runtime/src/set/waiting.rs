//! Whose turn it is.
//!
//! The free blocks are dealt out, on paper, to a class's waiters in order. A waiter that gets one is
//! woken, and may take any block that was not dealt to a waiter ahead of it. So one that is never
//! polled again holds back one block and no more. Calls that do not wait are not dealt in.
//!
//! The free blocks are counted under locks of their own. A count can only be too low if blocks came
//! back since, and whoever brought them deals again.

use core::{alloc::Layout, pin::Pin, ptr, task::Waker};

use super::{Class, Declaration, Reach, Set, chunks, queue::Node};
use crate::{
    ecc::Coding,
    heap::block_size,
    owner::{Locked, Owner, lock},
    route::{self, Block},
    scrub::{Scrubber, Step},
};

/// What the waiters of one class could be served from.
#[derive(Clone, Copy)]
struct Supply<D> {
    home: Class<D>,
    blocks: [u32; 32],
    /// A bit for each class that has blocks left.
    classes: u32,
    heap_bytes: usize,
}

impl<D: Declaration> Supply<D> {
    fn of(home: Class<D>) -> Self {
        let mut supply = Self { home, blocks: [0; 32], classes: 0, heap_bytes: 0 };
        for (class, blocks) in Class::<D>::all().zip(&mut supply.blocks).skip(home.position()) {
            if D::OUTLINE.options.spill || class.block_size() == home.block_size() {
                *blocks = Set::class_status(class).free as u32;
                supply.classes |= u32::from(*blocks > 0) << class.position();
            }
        }
        if Set::<D>::HAS_HEAP {
            supply.heap_bytes = Set::<D>::HEAP.free_bytes();
        }
        supply
    }

    fn is_spent(&self) -> bool {
        self.classes == 0 && self.heap_bytes == 0
    }

    /// Deals a block to a waiter, if there is one for it.
    fn deal(&mut self, node: &Node) -> bool {
        let Some(&layout) = node.layout.get() else { return false };
        let mut left = self.classes;
        while let Some(class) = Class::<D>::at(left.trailing_zeros() as usize) {
            if class.serves(self.home, layout) {
                let blocks = &mut self.blocks[class.position() % 32];
                *blocks -= 1;
                self.classes &= !(u32::from(*blocks == 0) << class.position());
                return true;
            }
            left &= left - 1;
        }
        let bytes = Set::<D>::in_lines(layout)
            .map_or(u32::MAX, |it| block_size(D::Protection::ECC, it.size()));
        self.heap_bytes.checked_sub(bytes as usize).map(|left| self.heap_bytes = left).is_some()
    }
}

/// Wakes each waiter that a block can be dealt to.
#[inline(never)]
pub(super) fn wake<D: Declaration>() {
    let waiting = lock(Set::<D>::new(), |locked| {
        locked
            .queues()
            .iter()
            .rev()
            .fold(0u32, |bits, queue| bits << 1 | u32::from(!queue.is_blank()))
    });
    if waiting != 0 {
        if Set::<D>::HAS_CHUNKS {
            // A waiter is a request that would be refused, so no chunk is kept in case.
            chunks::trim::<D>();
        }
        Class::<D>::all().filter(|class| waiting >> class.position() & 1 != 0).for_each(wake_class);
    }
}

fn wake_class<D: Declaration>(class: Class<D>) {
    let mut passed = 0;
    // A woken waiter may be back asleep before this goes on, so each place gets one wake.
    loop {
        let mut supply = Supply::of(class);
        let waker = lock(Set::<D>::new(), |locked| {
            for (place, node) in
                locked.queues().get(class.position())?.nodes(locked.log()).enumerate()
            {
                if supply.is_spent() {
                    break;
                } else if supply.deal(node)
                    && place >= passed
                    && let Some(waker) = node.waker.take()
                {
                    passed = place + 1;
                    return Some(waker);
                }
            }
            None
        });
        let Some(waker) = waker else { return };
        waker.wake();
    }
}

/// A block if it is the node's turn. Otherwise the node is in the queue, and `waker` is woken when it
/// is worth trying again.
///
/// # Safety
///
/// `class` is the layout's smallest, the node waits for nothing else, and `leave` is called before it
/// is dropped.
pub(crate) unsafe fn poll<D: Declaration>(
    class: Class<D>,
    layout: &'static Layout,
    node: Pin<&Node>,
    waker: &Waker,
) -> Option<Block<Set<D>>> {
    let (set, position) = (Set::<D>::new(), class.position());
    let take = |reach| route::try_allocate(set, Some(class), *layout, reach).ok();
    if node.layout.get().is_none() {
        if lock(set, |locked| locked.queues().get(position).is_none_or(|queue| queue.is_blank()))
            && let Some(block) = take(Reach::default())
        {
            return Some(block);
        }
        node.layout.set(Some(layout));
    }
    // The waker is left before the try, so a block that is freed in between is not missed.
    let waker = waker.clone();
    let (is_front, _old_waker) = lock(set, |locked| {
        let Some(queue) = locked.queues().get(position) else { return (true, None) };
        // SAFETY: the caller's promise is the same.
        unsafe { queue.push(&node, locked.log()) };
        (queue.front(locked.log()) == Some((&*node).into()), node.waker.replace(Some(waker)))
    });
    if is_front {
        return take(Reach::default());
    }
    let mut supply = Supply::of(class);
    let reach = lock(set, |locked| {
        for ahead in locked
            .queues()
            .get(position)?
            .nodes(locked.log())
            .take_while(|&ahead| !ptr::eq(ahead, &*node))
        {
            if supply.is_spent() {
                break;
            }
            supply.deal(ahead);
        }
        let skipped_classes = !supply.classes;
        supply.deal(&node).then_some(Reach { skipped_classes, ..Reach::default() })
    });
    take(reach?)
}

/// Leaves the queue if it is in it, and deals again.
///
/// # Safety
///
/// The node waits on no other class.
pub(crate) unsafe fn leave<D: Declaration>(class: Class<D>, node: Pin<&Node>) {
    if node.layout.get().is_none() {
        return;
    }
    let _old_waker = lock(Set::<D>::new(), |locked| {
        // SAFETY: the caller's promise is the same.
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
