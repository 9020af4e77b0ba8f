//! Holds the heap's tuned calls to their plain Rust twins.
//!
//! Each seeded run is made twice in the same memory, once in each form. After every call both must have
//! given the same answer and left the same words, with no damage and under single flips. Under worse
//! damage they may find it at different calls, but neither may give a block two owners.

#![no_std]
#![no_main]

use core::{alloc::Layout, mem::MaybeUninit, ptr::NonNull, slice};

use board::println;
use fastrand::Rng;
use pool_runtime::{__private::UntunedTlsf, BestFit, Ecc, Fit, Heap, NoEcc, Protection, Tlsf};

const CALLS: usize = 400;
const SLOTS: usize = 64;
/// Enough for a fourth map.
const LARGE_BYTES: usize = 1 << 20;
/// The index and the record of every region here are within so many words of its start.
const INDEX_WORDS: usize = 160;

#[repr(C, align(64))]
struct Memory {
    heap: [u32; 48],
    region: [u32; LARGE_BYTES / 4],
}

static mut MEMORY: Memory = Memory { heap: [0; 48], region: [0; LARGE_BYTES / 4] };

#[derive(Clone, Copy, Debug, PartialEq)]
enum Damage {
    None,
    Flips,
    Worse,
}

#[derive(Clone, Copy)]
struct Block {
    start: NonNull<u8>,
    size: usize,
}

/// One heap, its live blocks, and the words that it has.
struct Run<F: Fit, P: Protection> {
    heap: &'static Heap<F, P>,
    state: *mut [u32],
    region: *mut [u32],
    live: [Option<Block>; SLOTS],
    random: Rng,
    /// The most that a request asks for.
    largest: usize,
}

impl<F: Fit, P: Protection> Run<F, P> {
    /// # Safety
    ///
    /// No earlier run is used again.
    unsafe fn new(bytes: usize, seed: u64) -> Self {
        // SAFETY: the memory is this run's alone, and has room for the heap and the region.
        let (heap, state, region) = unsafe {
            let state = (&raw mut MEMORY.heap).cast::<u32>();
            let region = (&raw mut MEMORY.region).cast::<u32>();
            assert!(size_of::<Heap<F, P>>() <= size_of::<[u32; 48]>());
            region.write_bytes(0, bytes / 4);
            state.cast::<Heap<F, P>>().write(Heap::new("twin"));
            let heap = &*state.cast::<Heap<F, P>>();
            heap.add_region(slice::from_raw_parts_mut(region.cast::<MaybeUninit<u8>>(), bytes))
                .unwrap();
            (heap, state, region)
        };
        let mut random = Rng::with_seed(seed);
        Self {
            heap,
            state: core::ptr::slice_from_raw_parts_mut(state, size_of::<Heap<F, P>>() / 4),
            region: core::ptr::slice_from_raw_parts_mut(region, bytes / 4),
            live: [None; SLOTS],
            largest: 16 << random.u32(..bytes.ilog2() - 4),
            random,
        }
    }

    /// A declared arena starts with control words that are all zeros. An added region with ECC has a
    /// mark there, which is the last word that is set.
    fn make_like_an_arena(&mut self) {
        // SAFETY: no call is running, and the heap has no block yet.
        let mark = unsafe { &mut *self.region }.iter_mut().rfind(|word| **word != 0);
        *mark.unwrap() = 0;
    }

    fn layout(&mut self) -> Layout {
        let size = match self.random.u8(..100) {
            0 => isize::MAX as usize >> self.random.u8(1..16),
            1..40 => self.random.usize(..=self.largest),
            _ => self.random.usize(..=100),
        };
        Layout::from_size_align(size, if self.random.u8(..16) == 0 { 64 } else { 4 }).unwrap()
    }

    /// Makes one call, and returns a number that stands for its answer.
    fn call(&mut self, may_refuse: bool) -> usize {
        let (slot, layout, kind) =
            (self.random.usize(..SLOTS), self.layout(), self.random.u8(..16));
        // SAFETY: each block is live, and only the pointer that stands for it is kept. A pointer that
        // starts no live block is refused.
        let new = unsafe {
            match (self.live[slot].take(), kind) {
                (old, 0) => {
                    self.live[slot] = old;
                    return self.heap.scrub(self.random.usize(..1_000)).corrected;
                }
                (None, _) => self.heap.alloc_raw(layout).ok(),
                (Some(old), 1..3) => {
                    self.live[slot] = Some(old);
                    self.heap.realloc_raw(old.start, layout).ok()
                }
                (Some(old), _) => {
                    let bytes = slice::from_raw_parts(old.start.as_ptr(), old.size);
                    assert!(
                        bytes.iter().step_by(1 + old.size / 16).all(|&byte| byte == slot as u8)
                    );
                    let is_freed = self.heap.free_raw(old.start).is_ok();
                    assert!(is_freed || may_refuse);
                    let wild =
                        old.start.offset(self.random.isize(-8..8) * 4 * isize::from(kind % 2));
                    if kind < 6
                        && !may_refuse
                        && self.live.iter().flatten().all(|it| it.start != wild)
                    {
                        assert!(self.heap.free_raw(wild).is_err());
                    }
                    return usize::from(is_freed);
                }
            }
        };
        let Some(start) = new else { return 0 };
        self.live[slot] = None;
        assert!(!self.is_payload(start.addr().get(), layout.size()), "a block has two owners");
        // SAFETY: the block has these bytes.
        unsafe { start.write_bytes(slot as u8, layout.size()) };
        self.live[slot] = Some(Block { start, size: layout.size() });
        start.addr().get()
    }

    fn is_payload(&self, address: usize, size: usize) -> bool {
        let ranges = self.live.iter().flatten().map(|it| (it.start.addr().get(), it.size));
        ranges.into_iter().any(|(start, own)| start < address + size && address < start + own)
    }

    /// A word that is likely bookkeeping: of the heap, of the index, or just outside a live block.
    fn target(&mut self) -> Option<*mut u32> {
        let word = match (self.live[self.random.usize(..SLOTS)], self.random.u8(..8)) {
            (_, 0) => self.state.cast::<u32>().wrapping_add(self.random.usize(..self.state.len())),
            (None, _) | (_, 1) => {
                self.region.cast::<u32>().wrapping_add(self.random.usize(5..INDEX_WORDS))
            }
            (Some(block), 2..5) => {
                block.start.as_ptr().cast::<u32>().wrapping_sub(self.random.usize(1..=2))
            }
            (Some(block), _) => {
                let end =
                    block.start.as_ptr().wrapping_add((block.size + 4).next_multiple_of(16) - 4);
                end.cast::<u32>().wrapping_add(self.random.usize(..3))
            }
        };
        let is_in = |words: *mut [u32]| word.addr().wrapping_sub(words.addr()) < 4 * words.len();
        ((is_in(self.state) || is_in(self.region)) && !self.is_payload(word.addr(), 4))
            .then_some(word)
    }

    fn strike(&mut self, damage: Damage) {
        let Some(word) = self.target() else { return };
        // SAFETY: the word is the heap's, and no call is running.
        unsafe {
            *word ^= match (damage, self.random.u8(..3)) {
                (Damage::Flips, _) => 1 << self.random.u8(..32),
                (_, 0) => *word,
                (_, 1) => self.random.u32(..),
                _ => self.random.u32(1..256) << self.random.u8(..=24),
            };
        }
    }

    /// Stands for the heap's own words, and for so many of its region's.
    fn fingerprint(&self, region_words: usize) -> u32 {
        // SAFETY: all of these words were written, and no call is running.
        let (state, region) = unsafe { (&*self.state, &*self.region) };
        let words = state.iter().chain(region.iter().take(region_words));
        words.fold(0, |sum: u32, word| (sum ^ word).wrapping_mul(0x9E37_79B1).rotate_left(15))
    }
}

/// What a run has left after each call.
struct Story {
    steps: [(usize, u32); CALLS],
    corrected: usize,
    reported: usize,
}

fn story<F: Fit, P: Protection>(bytes: usize, damage: Damage, seed: u64, has_ecc: bool) -> Story {
    // SAFETY: the run ends here.
    let mut run = unsafe { Run::<F, P>::new(bytes, seed) };
    if has_ecc && seed.is_multiple_of(2) {
        run.make_like_an_arena();
    }
    let steps = core::array::from_fn(|step| {
        if damage != Damage::None && step % 8 == 0 {
            // Flips do not pile up, so each must be corrected.
            assert!(
                damage == Damage::Worse
                    || (run.heap.check().is_ok() && run.heap.status().uncorrectable == 0)
            );
            run.strike(damage);
        }
        let answer = run.call(damage != Damage::None);
        // Reading all of a large region takes long.
        let reads_all = bytes < LARGE_BYTES || step == CALLS - 1;
        (answer, run.fingerprint(if reads_all { usize::MAX } else { INDEX_WORDS }))
    });
    let status = run.heap.status();
    if damage != Damage::Worse {
        assert_eq!((run.heap.check(), status.uncorrectable), (Ok(()), 0), "seed {seed}");
        assert_eq!(status.usage.used_blocks, run.live.iter().flatten().count(), "seed {seed}");
    }
    Story { steps, corrected: status.corrected, reported: status.uncorrectable }
}

/// Each run's size of region, and its seed.
fn runs() -> impl Iterator<Item = (usize, u64)> {
    let sizes = [(768, 0..100), (4_096, 100..300), (32_768, 300..320), (LARGE_BYTES, 320..380)];
    sizes.into_iter().flat_map(|(bytes, seeds)| seeds.map(move |seed| (bytes, seed)))
}

/// Prints whether the tuned calls and those of `F` agree.
fn compare<F: Fit, P: Protection>(name: &str, has_ecc: bool, damage: Damage) {
    let mut corrected = 0;
    let difference = runs().find_map(|(bytes, seed)| {
        let tuned = story::<Tlsf, P>(bytes, damage, seed, has_ecc);
        let other = story::<F, P>(bytes, damage, seed, has_ecc);
        corrected += tuned.corrected;
        tuned.steps.iter().zip(&other.steps).position(|(a, b)| a != b).map(|step| (seed, step))
    });
    match difference {
        Some((seed, step)) => println!("{name}: they differ in run {seed}, after call {step}"),
        None => println!("{name}: the same words"),
    }
    assert!(damage == Damage::None || corrected > 5_000, "the flips must hit bookkeeping often");
}

fn survive<F: Fit>(name: &str) {
    let story = |(bytes, seed)| story::<F, Ecc>(bytes, Damage::Worse, seed, true);
    let reported: usize = runs().map(|run| story(run).reported).sum();
    assert!(reported > 1_000, "the damage must often be past repair");
    println!("worse damage, {name}: no block has two owners");
}

fn main() {
    compare::<UntunedTlsf, NoEcc>("no ECC", false, Damage::None);
    compare::<UntunedTlsf, Ecc>("ECC", true, Damage::None);
    compare::<UntunedTlsf, Ecc>("ECC, single flips", true, Damage::Flips);
    compare::<BestFit, NoEcc>("best fit, which must differ", false, Damage::None);
    survive::<Tlsf>("tuned");
    survive::<UntunedTlsf>("plain Rust");
}

board::main!(main);
