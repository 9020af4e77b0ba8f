//! Every kind of call that the traces lack, each on a fragmented heap.

#![no_std]
#![no_main]

mod cost;

use core::{hint::black_box, mem::MaybeUninit};

use bench::{
    declared,
    heaps::{ALIGN, ARENA_BYTES, Contender, arena},
    of_set,
};
use fastrand::Rng;
use pool_runtime::{PoolSet, RegionError, memory_pools};

use self::cost::{Cost, Costs};

const TURNS: usize = 6_000;

type AddRegion = fn(&'static mut [MaybeUninit<u8>]) -> Result<(), RegionError>;

/// A live block, with the size and alignment that it was asked for.
#[derive(Clone, Copy)]
struct Held {
    address: usize,
    size: usize,
    align: usize,
}

/// Allocates and frees at random, and counts each call by its outcome.
struct Load {
    heap: Contender,
    random: Rng,
    held: [Option<Held>; 256],
    served: Costs,
    refused: Costs,
    freed: Costs,
}

impl Load {
    fn on(heap: Contender) -> Self {
        (heap.restart)(0);
        let [served, refused, freed] = Default::default();
        Self { heap, random: Rng::with_seed(11), held: [None; 256], served, refused, freed }
    }

    /// Returns the cost of the call, and whether it was a request.
    fn step(&mut self, turn: usize, request: fn(&mut Rng) -> (usize, usize)) -> (Cost, bool) {
        let slot = &mut self.held[self.random.usize(..256)];
        if let Some(Held { address, size, align }) = slot.take() {
            let (cost, _) = cost::measure(self.heap.free.at(turn), [address, size, align, 0]);
            self.freed.add(cost);
            return (cost, false);
        }
        let (size, align) = request(&mut self.random);
        let (cost, address) = cost::measure(self.heap.alloc.at(turn), [size, align, 0, 0]);
        if address == 0 {
            self.refused.add(cost);
        } else {
            self.served.add(cost);
            *slot = Some(Held { address, size, align });
        }
        (cost, true)
    }

    fn run(heap: Contender, request: fn(&mut Rng) -> (usize, usize)) -> Self {
        let mut load = Self::on(heap);
        (0..TURNS).for_each(|turn| _ = load.step(turn, request));
        load
    }

    fn report(&self, kind: &str, costs: Costs) {
        costs.report(kind, self.heap.name);
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        for Held { address, size, align } in self.held.into_iter().flatten() {
            self.heap.free.at(0)(address, size, align, 0);
        }
    }
}

/// 8 B to 2 KiB, each doubling alike.
fn any_size(random: &mut Rng) -> (usize, usize) {
    let least = 8 << random.u8(..8);
    (random.usize(least..2 * least), ALIGN)
}

/// The same sizes, aligned to between 32 and 256.
fn aligned(random: &mut Rng) -> (usize, usize) {
    (any_size(random).0, 32 << random.u8(..4))
}

fn small(random: &mut Rng) -> (usize, usize) {
    (random.usize(8..=32), ALIGN)
}

/// The heap has too little room for the load, so some requests are refused.
fn on_a_tight_heap(heap: Contender) {
    let load = Load::run(heap, any_size);
    load.report("A request", load.served);
    load.report("A free", load.freed);
    load.report("A refusal", load.refused);
    drop(load);

    let mut load = Load::run(heap, aligned);
    load.report("A request aligned to 32 to 256", load.served);
    load.report("A refusal of such a request", load.refused);

    let mut shrinks = Costs::default();
    for (turn, block) in load.held.iter_mut().flatten().enumerate() {
        let (Held { address, size, align }, half) = (*block, block.size / 2);
        assert_eq!(shrinks.call(heap.realloc.at(turn), [address, size, align, half]), address);
        block.size = half;
    }
    load.report("A `realloc` that shrinks", shrinks);
}

/// Each block is doubled. Most have no room where they are.
fn growing(heap: Contender) {
    let (mut load, mut resizes) = (Load::run(heap, any_size), Costs::default());
    for (turn, block) in load.held.iter_mut().flatten().enumerate() {
        let Held { address, size, align } = *block;
        let address = resizes.call(heap.realloc.at(turn), [address, size, align, 2 * size]);
        assert_ne!(address, 0);
        *block = Held { address, size: 2 * size, align };
    }
    load.report("A `realloc` that doubles up to 2 KiB, with its copy", resizes);
}

fn in_a_class(heap: Contender) {
    let load = Load::run(heap, small);
    load.report("A request that a class serves", load.served);
    load.report("A free to a class", load.freed);
}

fn looking_on<S: PoolSet>(heap: Contender, scrub: bench::Operation) {
    let (mut load, mut statuses, mut scrubs) = (Load::on(heap), Costs::default(), Costs::default());
    for turn in 0..TURNS / 4 {
        load.step(turn, any_size);
        statuses.call(|_, _, _, _| black_box(&S::status()).too_large, [0; 4]);
        scrubs.call(scrub, [0; 4]);
    }
    load.report("`status`, of one class and a heap", statuses);
    load.report("`scrub(256)` of that set", scrubs);
}

fn under_align(heap: Contender) {
    let load = Load::run(heap, any_size);
    load.report("A request under `align = 32`", load.served);
    load.report("A free under `align = 32`", load.freed);
}

fn behind_a_full_class(heap: Contender) {
    assert_ne!(heap.alloc.at(0)(32, ALIGN, 0, 0), 0);
    let load = Load::run(heap, small);
    load.report("A request that a full class passes to the heap", load.served);
}

fn in_an_added_region(heap: Contender, add_region: AddRegion) {
    // The arena is filled first.
    while heap.alloc.at(0)(8, ALIGN, 0, 0) != 0 {}
    add_region(arena(ARENA_BYTES)).unwrap();
    let load = Load::run(heap, any_size);
    load.report("A request that a full arena passes to an added region", load.served);
    load.report("A free in that region", load.freed);
}

fn with_chunks<S: PoolSet>(heap: Contender, trim: fn() -> usize) {
    let chunks = || S::status().classes.as_ref()[0].chunks;
    let (mut load, mut from_old, mut from_new) =
        (Load::on(heap), Costs::default(), Costs::default());
    for turn in 0..TURNS {
        if turn % 300 == 0 {
            drop(core::mem::replace(&mut load, Load::on(heap)));
            trim();
        }
        let before = chunks();
        match load.step(turn, small) {
            (cost, true) if chunks() > before => from_new.add(cost),
            (cost, true) => from_old.add(cost),
            (_, false) => {}
        }
    }
    load.report("A request that takes a new chunk, `max_chunks = 8`", from_new);
    load.report("Another request to that class", from_old);
    load.report("A free to that class", load.freed);

    let beside = Load::run(heap, |random| (64 + any_size(random).0, ALIGN));
    beside.report("A free to the heap beside those chunks", beside.freed);
}

/// The scrubber takes one step before each call, so some frees meet its cursor.
fn while_scrubbing(heap: Contender, scrub_a_step: fn()) {
    let mut load = Load::on(heap);
    for turn in 0..TURNS {
        scrub_a_step();
        load.step(turn, any_size);
    }
    load.report("A free between calls of `scrub`", load.freed);
}

macro_rules! every_kind {
    ($name:literal, $ecc:tt) => {{
        on_a_tight_heap(declared!($name, heap = 32KiB, ecc = $ecc));
        growing(declared!($name, heap = 256KiB, ecc = $ecc));
        in_a_class(declared!($name, small = 32x256, heap = 1KiB, ecc = $ecc));
        under_align(declared!($name, heap = 128KiB, align = 32, ecc = $ecc));
        behind_a_full_class(declared!($name, small = 32x1, heap = 32KiB, ecc = $ecc));

        #[memory_pools(heap = 1KiB, ecc = $ecc)]
        mod added {}
        in_an_added_region(of_set!($name, added::Pools, ()), added::Pools::add_region);

        #[memory_pools(small = 32x16, heap = 128KiB, max_chunks = 8, ecc = $ecc)]
        mod chunked {}
        with_chunks::<chunked::Pools>(of_set!($name, chunked::Pools, ()), chunked::Pools::trim);

        #[memory_pools(heap = 128KiB, ecc = $ecc)]
        mod scrubbed {}
        while_scrubbing(of_set!($name, scrubbed::Pools, ()), || _ = scrubbed::Pools::scrub(1));

        #[memory_pools(small = 32x64, heap = 128KiB, ecc = $ecc)]
        mod watched {}
        let scrub = |_, _, _, _| watched::Pools::scrub(256).pass_complete.into();
        looking_on::<watched::Pools>(of_set!($name, watched::Pools, ()), scrub);
    }};
}

fn main() {
    bench::calibrate();
    cost::calibrate();
    every_kind!("no ECC", false);
    every_kind!("ECC", true);
}

board::main!(main);
