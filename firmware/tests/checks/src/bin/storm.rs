//! A timer interrupt allocates, frees, shares and scrubs while the main loop does the same.

#![no_std]
#![no_main]

use core::{
    cell::RefCell,
    sync::atomic::{AtomicU32, Ordering::Relaxed},
};

use board::println;
use critical_section::Mutex;
use heapless::Vec;
use pool_runtime::{Set, memory_pools};
use pool_test_support::{Declaration, layout, pattern::Filled};

#[memory_pools(small = 8x3, medium = 64x3, heap = 1536, max_chunks = 2)]
mod coded {}

#[memory_pools(small = 8x3, medium = 64x3, heap = 1536, max_chunks = 2, fit = best, ecc = false)]
mod plain {}

const INTERRUPTS: u32 = 20_000;

struct Worker {
    random: fastrand::Rng,
    coded: Vec<Filled, 5>,
    plain: Vec<Filled, 5>,
    shared: coded::PoolArc<u32>,
}

fn churn<D: Declaration>(_: Set<D>, random: &mut fastrand::Rng, held: &mut Vec<Filled, 5>) {
    let request = layout(random.usize(1..200) >> random.u8(..5), 4 << random.u8(..3));
    match (random.u8(..8), held.len()) {
        (0..3, len @ 1..) | (_, len @ 5) => held.swap_remove(random.usize(..len)).free::<Set<D>>(),
        // SAFETY: the block is from this set.
        (3, len @ 1..) => _ = unsafe { held[len - 1].resize::<Set<D>>(request) },
        (4, _) => _ = (Set::<D>::scrub(16), Set::<D>::trim()),
        _ => held.extend(Filled::new::<Set<D>>(request, random.u32(..))),
    }
}

impl Worker {
    fn new(seed: u64, shared: coded::PoolArc<u32>) -> Self {
        Self {
            random: fastrand::Rng::with_seed(seed),
            coded: Vec::new(),
            plain: Vec::new(),
            shared,
        }
    }

    fn step(&mut self) {
        churn(coded::Pools::new(), &mut self.random, &mut self.coded);
        churn(plain::Pools::new(), &mut self.random, &mut self.plain);
        let mark = self.random.u32(..);
        let (boxed, sealed) = (plain::PoolBox::new(mark), coded::EccBox::new([mark; 9]));
        assert_eq!(*self.shared.clone(), 7);
        assert!(boxed.ok().is_none_or(|boxed| *boxed == mark));
        assert!(sealed.ok().is_none_or(|sealed| sealed.read() == Ok([mark; 9])));
    }

    fn finish(self) {
        self.coded.into_iter().for_each(Filled::free::<coded::Pools>);
        self.plain.into_iter().for_each(Filled::free::<plain::Pools>);
    }
}

static IN_INTERRUPT: Mutex<RefCell<Option<Worker>>> = Mutex::new(RefCell::new(None));
static TAKEN: AtomicU32 = AtomicU32::new(0);

fn on_timer() {
    let delay = critical_section::with(|cs| {
        let mut worker = IN_INTERRUPT.borrow_ref_mut(cs);
        let worker = worker.as_mut().expect("it is set before the timer");
        worker.step();
        worker.random.u32(100..900)
    });
    TAKEN.store(TAKEN.load(Relaxed) + 1, Relaxed);
    if TAKEN.load(Relaxed) < INTERRUPTS {
        board::set_timer(delay, on_timer);
    }
}

fn report<D: Declaration>(name: &str, _: Set<D>) {
    Set::<D>::trim();
    let status = Set::<D>::status();
    let used: usize = status
        .classes
        .as_ref()
        .iter()
        .map(|class| class.used)
        .chain(status.heap.map(|heap| heap.used))
        .sum();
    println!(
        "{name}: {used} used, faults {:?}, check {:?}",
        status.recent_faults(),
        Set::<D>::check()
    );
}

fn main() {
    let shared = coded::PoolArc::new(7).unwrap();
    critical_section::with(|cs| IN_INTERRUPT.replace(cs, Some(Worker::new(1, shared.clone()))));
    let (mut worker, mut steps) = (Worker::new(2, shared), 0);
    board::set_timer(100, on_timer);
    while TAKEN.load(Relaxed) < INTERRUPTS {
        worker.step();
        steps += 1;
    }
    assert!(steps > 500, "the main loop hardly ran");
    worker.finish();
    critical_section::with(|cs| IN_INTERRUPT.take(cs)).unwrap().finish();
    println!("{INTERRUPTS} interrupts");
    report("ECC", coded::Pools::new());
    report("plain", plain::Pools::new());
}

board::main!(main);
