//! What each core does. A block that two callers hold at once shows as a torn pattern, and a wake
//! that is lost as a stall.

use core::{
    alloc::{GlobalAlloc, Layout},
    pin::pin,
    ptr,
    sync::atomic::{
        AtomicU32,
        Ordering::{Acquire, Relaxed},
    },
    task::{Context, Poll, RawWaker, RawWakerVTable, Waker},
};

use board::{core, increment, println, wait_until};
use fastrand::Rng;
use pool_runtime::{PoolBox, PoolSet};

use crate::mail::{self, Parcel};

/// From each core, in each run.
const PARCELS: u32 = 5_000;
const SCARCE_WORDS: usize = 8;

type Counts = [AtomicU32; 2];

static FREES: Counts = [const { AtomicU32::new(0) }; 2];
static WAITS: Counts = [const { AtomicU32::new(0) }; 2];
/// By the core that is woken, and then by the one that wakes it.
static WAKES: [Counts; 2] = [const { [const { AtomicU32::new(0) }; 2] }; 2];

fn total(counts: &Counts) -> u32 {
    counts.iter().map(|count| count.load(Acquire)).sum()
}

pub fn print_counts() {
    println!("frees of the other core's blocks\t{}", total(&FREES));
    println!("waits\t{}", total(&WAITS));
    println!("wakes by the other core\t{}", WAKES[0][1].load(Relaxed) + WAKES[1][0].load(Relaxed));
}

fn waker() -> Waker {
    fn wake(woken: *const ()) {
        increment(&WAKES[woken.addr()][core()]);
    }
    static CALLS: RawWakerVTable =
        RawWakerVTable::new(|woken| RawWaker::new(woken, &CALLS), wake, wake, |_| ());
    // SAFETY: its data is only a core's number, and any core may call its functions.
    unsafe { Waker::new(ptr::without_provenance(core()), &CALLS) }
}

/// Some for each class, and some for the heap.
fn random_words(random: &mut Rng) -> usize {
    let most = [4, 16, 16, 80][random.usize(..4)];
    random.usize(1..=most)
}

fn layout(words: usize) -> Layout {
    Layout::array::<u32>(words).unwrap()
}

/// # Safety
///
/// The block is the caller's, and so many words of it are written.
unsafe fn assert_whole(block: *const u32, words: usize, stamp: u32) {
    for index in 0..words {
        // SAFETY: the word is in the block.
        let word = unsafe { block.add(index).read_volatile() };
        assert!(word == stamp + index as u32, "a torn block at {block:?}");
    }
}

struct Worker<'a, Ample> {
    ample: &'a Ample,
    random: Rng,
    received: u32,
}

impl<Ample: GlobalAlloc> Worker<'_, Ample> {
    /// Checks and frees the next of the other core's blocks, if one has come.
    fn receive<Scarce: PoolSet>(&mut self) {
        let Some(Parcel { mut block, words, stamp }) = mail::receive() else { return };
        // SAFETY: the other core has filled the block and given it up. It is of the set and the size
        // that the parcel says, and is freed once.
        unsafe {
            assert_whole(block, words.unwrap_or(SCARCE_WORDS), stamp);
            if let Some(mut words) = words {
                if self.random.u32(..4) == 0 {
                    let new = random_words(&mut self.random);
                    block = self.ample.realloc(block.cast(), layout(words), 4 * new).cast();
                    assert!(!block.is_null(), "a resize was refused");
                    assert_whole(block, words.min(new), stamp);
                    words = new;
                }
                self.ample.dealloc(block.cast(), layout(words));
            } else {
                drop(PoolBox::<[u32; SCARCE_WORDS], Scarce>::from_raw(block.cast()));
            }
        }
        self.received += 1;
        increment(&FREES[core()]);
    }

    /// It goes on receiving meanwhile, or the cores could wait for each other.
    #[track_caller]
    fn receive_until<Scarce: PoolSet>(&mut self, condition: impl Fn(&Self) -> bool) {
        wait_until(|| {
            // The pauses let the other core be the one whose free ends a wait.
            if !condition(self) && self.random.u32(..4) == 0 {
                self.receive::<Scarce>();
            }
            condition(self)
        });
    }

    /// It polls again only when woken.
    fn wait_for_block<Scarce: PoolSet>(&mut self) -> *mut u32 {
        let mut waiter = pin!(PoolBox::<_, Scarce>::new_async([0u32; SCARCE_WORDS]));
        loop {
            let wakes = total(&WAKES[core()]);
            if let Poll::Ready(boxed) = waiter.as_mut().poll(&mut Context::from_waker(&waker())) {
                return PoolBox::into_raw(boxed).cast();
            }
            increment(&WAITS[core()]);
            self.receive_until::<Scarce>(|_| total(&WAKES[core()]) != wakes);
        }
    }

    fn send<Scarce: PoolSet>(&mut self, stamp: u32, may_wait: bool) {
        self.receive_until::<Scarce>(|_| mail::has_room());
        let is_scarce = may_wait && self.random.u32(..3) == 0;
        let words = (!is_scarce).then(|| random_words(&mut self.random));
        let block = match words {
            // SAFETY: the size is not 0.
            Some(words) => unsafe { self.ample.alloc(layout(words)) }.cast(),
            None => self.wait_for_block::<Scarce>(),
        };
        assert!(!block.is_null(), "a request was refused");
        for index in 0..words.unwrap_or(SCARCE_WORDS) {
            // SAFETY: the word is in the new block.
            unsafe { block.add(index).write_volatile(stamp + index as u32) };
        }
        mail::send(Parcel { block, words, stamp });
    }
}

/// `ample` has room for all that the queues can hold.
pub fn run<Scarce: PoolSet>(ample: &impl GlobalAlloc, may_wait: bool) {
    let mut worker = Worker { ample, random: Rng::with_seed(core() as u64), received: 0 };
    for number in 0..PARCELS {
        // No two words of a run are alike.
        worker.send::<Scarce>((core() as u32 + 1) << 28 | number << 8, may_wait);
        if worker.random.bool() {
            worker.receive::<Scarce>();
        }
    }
    worker.receive_until::<Scarce>(|worker| worker.received == PARCELS);
}
