//! A seeded load that knows what each of its blocks should look like to `debug`.

use std::{alloc::Layout, collections::BTreeSet, marker::PhantomData, ptr::NonNull};

use pool_runtime::{Event, Fault, Set, fault_injection, memory_pools};
use pool_test_support::Declaration;

use crate::{doubles::events_of, support::*};

/// Sets of each shape, with `debug`, a hook, and a lock that lets interrupts in. Each takes long to
/// build, so the tests take turns on them.
macro_rules! shapes {
    ($($name:ident: ($($entries:tt)*);)*) => {$(
        #[memory_pools($($entries)*, debug = true { frames = 4, stack_table = 1KiB }, on_event = record, lock = Interruptible)]
        pub(crate) mod $name {
            use crate::doubles::*;

            pub(crate) static TURN: std::sync::Mutex<()> = std::sync::Mutex::new(());
        }
    )*};
}

shapes! {
    classes: (a = 8x6, b = 12x6, c = 64x6, d = 300x6);
    plain_classes: (a = 8x6, b = 12x6, c = 64x6, d = 300x6, ecc = false);
    heap: (heap = 6KiB);
    plain_first_fit: (heap = 6KiB, fit = first, ecc = false);
    regions: (heap = 1KiB, fit = best, wipe = true);
    lines: (a = 64x2, heap = 8KiB, align = 32, ecc = burst);
    chunks: (a = 24x2, b = 100x2, heap = 6KiB, max_chunks = 6, spill = true, ecc = false);
}

macro_rules! on_every_debug_set {
    ($name:ident, $test:ident) => {
        on_every_debug_set!($name, $test, classes plain_classes heap plain_first_fit regions lines chunks);
    };
    ($name:ident, $test:ident, $($shape:ident)*) => {
        mod $name {$(
            #[test]
            fn $shape() {
                use crate::load::{$shape::*, start_afresh};
                let _turn = TURN.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
                start_afresh::<__Declared>();
                super::$test::<__Declared>();
            }
        )*}
    };
}

/// Clears the bookkeeping and nothing else, as start-up code does. A heap of 1 KiB gets a second region.
pub(crate) fn start_afresh<D: Declaration>() {
    let control = fault_injection::control::<Set<D>>();
    // SAFETY: it is the caller's turn, and no block from before is used.
    unsafe { control.cast::<u8>().write_bytes(0, control.len()) };
    if Set::<D>::status().heap.is_some_and(|heap| (900..1_024).contains(&heap.total)) {
        Set::<D>::add_region(&mut memory(3_004)[3..]).unwrap();
    }
}

pub(crate) struct Known {
    pub(crate) filled: Filled,
    pub(crate) line: u32,
}

pub(crate) struct Load<D> {
    pub(crate) random: fastrand::Rng,
    pub(crate) held: Vec<Known>,
    set: PhantomData<D>,
}

/// A block, and the line that a fault in it must name.
fn line_of<D: Declaration>(filled: Filled) -> Known {
    let block =
        Set::<D>::live().find(|block| block.address == filled.address()).expect("it is listed");
    let caller = block.caller.expect("a raw call has a caller");
    assert!(caller.file().starts_with("tests/"));
    Known { filled, line: caller.line() }
}

impl<D: Declaration> Load<D> {
    /// Resets the set.
    pub(crate) fn new(seed: u64) -> Self {
        // SAFETY: each test has its own set, and uses no block from before.
        unsafe { Set::<D>::reset() };
        Self::beside_others(seed)
    }

    pub(crate) fn beside_others(seed: u64) -> Self {
        Self { random: fastrand::Rng::with_seed(seed), held: Vec::new(), set: PhantomData }
    }

    pub(crate) fn layout(&mut self) -> Layout {
        let align = if self.random.u8(..10) == 0 { 7 } else { 4 };
        layout(self.random.usize(1..600) >> self.random.u8(..6), 1 << self.random.u8(..=align))
    }

    pub(crate) fn pick(&mut self) -> Option<Known> {
        (!self.held.is_empty()).then(|| self.held.swap_remove(self.random.usize(..self.held.len())))
    }

    pub(crate) fn step(&mut self) {
        let request = self.layout();
        match self.random.u8(..8) {
            0..4 if self.held.len() < 16 => {
                self.held
                    .extend(Filled::new::<Set<D>>(request, self.random.u32(..)).map(line_of::<D>));
            }
            4 | 5 => {
                if let Some(mut block) = self.pick() {
                    // SAFETY: the block is from this set.
                    let _ = unsafe { block.filled.resize::<Set<D>>(request) };
                    self.held.push(line_of::<D>(block.filled));
                }
            }
            _ => free_all::<Set<D>>(self.pick().map(|block| block.filled)),
        }
    }

    pub(crate) fn blocks(&self) -> BTreeSet<(usize, usize)> {
        self.held.iter().map(|block| (block.filled.address(), block.filled.size())).collect()
    }

    pub(crate) fn free_all(&mut self) {
        free_all::<Set<D>>(self.held.drain(..).map(|block| block.filled));
    }
}

pub(crate) fn listed<D: Declaration>() -> BTreeSet<(usize, usize)> {
    Set::<D>::live().map(|block| (block.address, block.size)).collect()
}

/// The faults that the hook hears of during `call`.
pub(crate) fn faults_of<R>(call: impl FnOnce() -> R) -> Vec<Fault> {
    let fault = |event| if let Event::Fault(fault) = event { Some(fault) } else { None };
    events_of(call).into_iter().filter_map(fault).collect()
}

/// The bug under test: it changes a byte that is not the caller's.
pub(crate) fn scribble(start: NonNull<u8>, offset: usize, change: u8) {
    // SAFETY: the byte is in the set's memory, and no reference points to it.
    unsafe { start.add(offset).write_volatile(start.add(offset).read_volatile() ^ change) };
}
