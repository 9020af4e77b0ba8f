//! A queue to each core. It takes no lock, so a fault under a wrong lock is always the set's.

use core::{
    ptr::null_mut,
    sync::atomic::{
        AtomicPtr, AtomicU32, AtomicUsize,
        Ordering::{Acquire, Relaxed},
    },
};

use board::{core, increment};

const DEPTH: u32 = 16;

/// A block on its way. Its words count up from `stamp`.
#[derive(Clone, Copy)]
pub struct Parcel {
    pub block: *mut u32,
    /// `None` for a block of the scarce set.
    pub words: Option<usize>,
    pub stamp: u32,
}

struct Slot {
    block: AtomicPtr<u32>,
    words: AtomicUsize,
    stamp: AtomicU32,
}

struct Queue {
    slots: [Slot; DEPTH as usize],
    sent: AtomicU32,
    received: AtomicU32,
}

static QUEUES: [Queue; 2] = [const {
    Queue {
        slots: [const {
            Slot {
                block: AtomicPtr::new(null_mut()),
                words: AtomicUsize::new(0),
                stamp: AtomicU32::new(0),
            }
        }; _],
        sent: AtomicU32::new(0),
        received: AtomicU32::new(0),
    }
}; 2];

pub fn has_room() -> bool {
    let queue = &QUEUES[1 - core()];
    queue.sent.load(Relaxed) - queue.received.load(Acquire) < DEPTH
}

/// To the other core.
pub fn send(parcel: Parcel) {
    assert!(has_room());
    let queue = &QUEUES[1 - core()];
    let slot = &queue.slots[(queue.sent.load(Relaxed) % DEPTH) as usize];
    slot.block.store(parcel.block, Relaxed);
    slot.words.store(parcel.words.unwrap_or(0), Relaxed);
    slot.stamp.store(parcel.stamp, Relaxed);
    increment(&queue.sent);
}

pub fn receive() -> Option<Parcel> {
    let queue = &QUEUES[core()];
    let next = queue.received.load(Relaxed);
    if next == queue.sent.load(Acquire) {
        return None;
    }
    let slot = &queue.slots[(next % DEPTH) as usize];
    let parcel = Parcel {
        block: slot.block.load(Relaxed),
        words: Some(slot.words.load(Relaxed)).filter(|&words| words > 0),
        stamp: slot.stamp.load(Relaxed),
    };
    increment(&queue.received);
    Some(parcel)
}
