//! The campaigns of stray bytes and bursts, on the PC.
//!
//! A set is brought into a fragmented state, and its bookkeeping is found: all of its control and of
//! its sealed values' handles, and every other word in which it notices a flip. Each trial damages
//! that, puts the set through its paces, and is judged against the run with no damage.

use core::{fmt, mem::ManuallyDrop, ops::Range, ptr::NonNull};
use std::{panic, vec::Vec};

use pool_runtime::{PoolArc, Set};
use pool_test_support::{Declaration, layout};

use crate::trial::{Digest, First, MAX_VALUE_BYTES, Value, value_bytes};

/// So many bytes at each end of a block are stamped, and so many around each end are restored.
const EDGE_BYTES: usize = 48;

/// How many trials ended in each way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Outcomes {
    /// Everything was as with no damage.
    pub repaired: usize,
    /// Nothing was wrong, but a fault was counted or returned, and memory may be lost.
    pub reported: usize,
    /// A wrong value, a block with two owners or a panic, reported or not; or any difference that
    /// was not reported.
    pub harmful: usize,
}

impl fmt::Display for Outcomes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { repaired, reported, harmful } = self;
        write!(f, "{repaired} repaired, {reported} reported, {harmful} harmful")
    }
}

/// A raw block, with stamps that show if anyone else writes to it.
#[derive(Clone, Copy)]
struct Stamped {
    start: NonNull<u8>,
    size: usize,
}

impl Stamped {
    fn addresses(self) -> Range<usize> {
        self.start.addr().get()..self.start.addr().get() + self.size
    }

    fn stamps(self) -> impl Iterator<Item = (*mut u32, u32)> {
        let (words, edge) = (self.size / 4, EDGE_BYTES / 4);
        (0..words.min(edge)).chain(words.saturating_sub(edge).max(edge)..words).map(move |word| {
            let place = self.start.as_ptr().cast::<u32>().wrapping_add(word);
            (place, (place.addr() as u32).wrapping_mul(0x9E37_79B1) ^ self.size as u32)
        })
    }
}

/// What a trial starts with, and uses up.
struct Handles<D: Declaration, V> {
    values: [Option<V>; 4],
    /// Two owners of one value, then three of another.
    owners: [Option<PoolArc<u32, Set<D>>>; 5],
}

/// What a trial saw.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Seen {
    digest: Digest,
    is_wrong: bool,
    is_reported: bool,
    has_corrected: bool,
}

/// A set in its state, ready for trials.
pub struct Strays<D: Declaration, V> {
    /// Request sizes, smallest first, in whole words.
    sizes: &'static [usize],
    /// Each stretch of the set's RAM, and what it holds in the state.
    ram: Vec<(NonNull<[u8]>, Vec<u8>)>,
    blocks: Vec<Stamped>,
    /// Every block that the state ever had.
    history: Vec<Stamped>,
    handles: ManuallyDrop<Handles<D, V>>,
    /// The blocks that the last trial was served.
    served: Vec<Stamped>,
}

/// A byte of bookkeeping.
#[derive(Clone, Copy)]
enum Place {
    Ram(*mut u8),
    /// By its offset in the values' handles.
    Handle(usize),
}

impl<D: Declaration, V: Value<Set<D>>> Strays<D, V> {
    /// For a set that nothing is live in, with its added `region` if it has one.
    pub fn new(sizes: &'static [usize], region: Option<NonNull<[u8]>>) -> Self {
        let value = |at: usize| {
            V::hold(&value_bytes(*sizes.get(at).filter(|&&it| it <= MAX_VALUE_BYTES)? - 1))
        };
        let values = core::array::from_fn(value);
        let [first, second] = [0, 1].map(|value| PoolArc::new(value).expect("room for an arc"));
        let owners = [first.clone(), first, second.clone(), second.clone(), second].map(Some);
        let mut history = Vec::new();
        Self::fill(sizes, 6, &mut history);
        let blocks = Vec::from_iter(history.iter().copied().skip(1).step_by(2));
        for block in history.iter().step_by(2) {
            // SAFETY: the block is live, and is given up.
            assert_eq!(unsafe { Set::<D>::free_raw(block.start) }, Ok(()));
        }
        let statics = crate::trial::statics::<D>();
        // SAFETY: no call on the set is running.
        let saved = |range: NonNull<[u8]>| (range, unsafe { range.as_ref() }.to_vec());
        let ram = statics.into_iter().chain(region).map(saved).collect();
        let handles = ManuallyDrop::new(Handles { values, owners });
        Self { sizes, ram, blocks, history, handles, served: Vec::new() }
    }

    fn fill(sizes: &[usize], most_of_a_size: usize, blocks: &mut Vec<Stamped>) {
        for &size in sizes.iter().rev() {
            let served =
                (0..most_of_a_size).map_while(|_| Set::<D>::alloc_raw(layout(size, 4)).ok());
            for block in served.map(|start| Stamped { start, size }) {
                // SAFETY: the stamps are inside the block.
                block.stamps().for_each(|(place, stamp)| unsafe { place.write(stamp) });
                blocks.push(block);
            }
        }
    }

    /// Restores the bytes of the set's RAM that are at `addresses`.
    fn restore(&self, addresses: Range<usize>) {
        for (range, saved) in &self.ram {
            let offset =
                |address: usize| address.saturating_sub(range.addr().get()).min(range.len());
            let (start, end) = (offset(addresses.start), offset(addresses.end));
            // SAFETY: the bytes are inside both, and no call on the set is running.
            unsafe {
                range
                    .cast::<u8>()
                    .add(start)
                    .as_ptr()
                    .copy_from(saved[start..].as_ptr(), end - start)
            };
        }
    }

    /// A heap writes only near the ends of blocks, so a large one is restored only there.
    fn restore_what_was_touched(&mut self) {
        for (range, _) in &self.ram {
            let (start, end) = (range.addr().get(), range.addr().get() + range.len());
            self.restore(start..end.min(start + 4_096));
            self.restore(end.saturating_sub(EDGE_BYTES).max(start)..end);
        }
        if self.ram.iter().any(|(range, _)| range.len() > 4_096) {
            for block in self.history.iter().chain(&self.served) {
                for edge in [block.addresses().start, block.addresses().end] {
                    self.restore(edge - EDGE_BYTES..edge + EDGE_BYTES);
                }
            }
        }
        self.served.clear();
    }

    /// Changes each byte with its function, and runs the set. `None` is harm.
    fn trial(&mut self, first: First, damage: &[(Place, &dyn Fn(u8) -> u8)]) -> Option<Seen> {
        // SAFETY: the RAM is as it was when these were live, and the originals are never used.
        let mut handles = ManuallyDrop::new(unsafe { core::ptr::read(&raw const *self.handles) });
        for (place, change) in damage {
            let byte = match *place {
                Place::Ram(byte) => byte,
                Place::Handle(offset) => {
                    let value = handles.values[offset / size_of::<V>()].as_mut();
                    core::ptr::from_mut(value?).cast::<u8>().wrapping_add(offset % size_of::<V>())
                }
            };
            // SAFETY: the byte is the set's or a handle's, and both are restored afterwards.
            unsafe { byte.write_volatile(change(byte.read_volatile())) };
        }
        // Without ECC a broken list would crash the campaign, so the trial ends here.
        let seen = (V::IS_PROTECTED || Set::<D>::check().is_ok()).then(|| {
            panic::catch_unwind(panic::AssertUnwindSafe(|| self.run(first, &mut handles))).ok()
        });
        let seen = seen.flatten().filter(|seen| !seen.is_wrong);
        if seen.is_none() {
            self.restore(0..usize::MAX);
        }
        self.restore_what_was_touched();
        seen
    }

    fn run(&mut self, first: First, handles: &mut Handles<D, V>) -> Seen {
        let mut seen =
            Seen { digest: Digest(1), is_wrong: false, is_reported: false, has_corrected: false };
        let free = |block: &Stamped, seen: &mut Seen| {
            // SAFETY: the block is live, and is given up.
            unsafe {
                seen.is_wrong |= block.stamps().any(|(place, stamp)| place.read() != stamp);
                seen.is_reported |= Set::<D>::free_raw(block.start).is_err();
            }
        };
        let mut held = &self.blocks[..];
        match first {
            First::Scrub => _ = Set::<D>::scrub(usize::MAX),
            First::Alloc => Self::fill(self.sizes, 2, &mut self.served),
            First::Free => {
                let freed;
                (freed, held) = held.split_at(held.len() / 2);
                freed.iter().for_each(|block| free(block, &mut seen));
            }
        }
        // One owner of each value stays, so its block must not be handed out below.
        [0, 2, 3].into_iter().for_each(|owner| drop(handles.owners[owner].take()));
        Self::fill(self.sizes, 24, &mut self.served);
        seen.digest.add(self.served.len());
        seen.digest.add_figures(&Set::<D>::status());

        let mut live = Vec::from_iter(held.iter().chain(&self.served).map(|it| it.addresses()));
        live.sort_unstable_by_key(|addresses| addresses.start);
        seen.is_wrong |= live.windows(2).any(|pair| pair[0].end > pair[1].start);
        for (value, owner) in [(0, 1), (1, 4)] {
            seen.is_wrong |= handles.owners[owner].take().is_none_or(|owner| *owner != value);
        }
        for (value, size) in handles.values.iter_mut().zip(self.sizes) {
            match value.take().map(|value| value.compare(&value_bytes(size - 1))) {
                Some(Some(is_equal)) => seen.is_wrong |= !is_equal,
                Some(None) => seen.is_reported = true,
                None => {}
            }
        }
        held.iter().chain(&self.served).for_each(|block| free(block, &mut seen));
        seen.digest.add(Set::<D>::trim());
        seen.is_reported |= Set::<D>::check().is_err();
        let status = Set::<D>::status();
        seen.digest.add_figures(&status);
        seen.is_reported |= status.uncorrectable + status.bad_frees > 0;
        Seen { has_corrected: status.corrected > 0, ..seen }
    }

    /// Every byte of bookkeeping, in runs of adjacent ones.
    fn bookkeeping(&mut self) -> Vec<Vec<Place>> {
        let bytes = |start: *mut u8, len| (0..len).map(move |at| start.wrapping_add(at));
        let mut found = Vec::from_iter(bytes(self.ram[0].0.cast().as_ptr(), self.ram[0].0.len()));
        let values = Vec::from_iter(self.handles.values.iter().flatten().map(V::block));
        let values =
            Vec::from_iter(values.iter().zip(self.sizes).map(|(&start, size)| start..start + size));
        let arcs =
            self.handles.owners.iter().flatten().map(|it| core::ptr::from_ref::<u32>(it).addr());
        let mut payloads = Vec::from_iter(self.blocks.iter().map(|block| block.addresses()));
        payloads.extend(values.into_iter().chain(arcs.map(|start| start..start + 4)));
        let edges = self.history.iter().flat_map(|it| [it.addresses().start, it.addresses().end]);
        let edges = Vec::from_iter(edges);
        self.restore_what_was_touched();
        let expected = self.trial(First::Scrub, &[]);
        for range in Vec::from_iter(self.ram[1..].iter().map(|(range, _)| *range)) {
            for offset in (0..range.len()).step_by(4) {
                let word = range.cast::<u8>().as_ptr().wrapping_add(offset);
                let is_candidate = offset < 4_096
                    || range.len() - offset <= EDGE_BYTES
                    || edges.iter().any(|edge| edge.abs_diff(word.addr()) < EDGE_BYTES);
                if is_candidate
                    && !payloads.iter().any(|payload| payload.contains(&word.addr()))
                    && self.trial(First::Scrub, &[(Place::Ram(word), &|byte| byte ^ 0x40)])
                        != expected
                {
                    found.extend(bytes(word, 4));
                }
            }
        }
        let runs = found.chunk_by(|byte, next| byte.wrapping_add(1) == *next);
        let mut runs =
            Vec::from_iter(runs.map(|run| run.iter().copied().map(Place::Ram).collect()));
        if V::IS_PROTECTED {
            let held = (0..4).filter(|&at| self.handles.values[at].is_some());
            let offsets = |at: usize| at * size_of::<V>()..(at + 1) * size_of::<V>();
            runs.extend(held.map(|at| offsets(at).map(Place::Handle).collect()));
        }
        runs
    }

    /// Sets every byte to 0x00 and to 0xFF, met first by a scrub, an alloc and a free. Then it tries
    /// every burst of 2 to 8 bits, or a seeded sample of one in so many, each met by one of the three.
    pub fn run_both(mut self, bursts_one_in: u32) -> [Outcomes; 2] {
        const FIRSTS: [First; 3] = [First::Scrub, First::Alloc, First::Free];
        let runs = self.bookkeeping();
        let expected = FIRSTS.map(|first| self.trial(first, &[]).expect("no harm with no damage"));
        assert!(expected.iter().all(|seen| !seen.is_reported && !seen.has_corrected));
        let (mut tallies, mut random) = ([Outcomes::default(); 2], 1u64);
        let mut judge =
            |tally: &mut Outcomes, first: usize, damage: &[(Place, &dyn Fn(u8) -> u8)]| {
                *match self.trial(FIRSTS[first], damage) {
                    Some(seen) if seen.is_reported => &mut tally.reported,
                    Some(seen) if seen.digest == expected[first].digest => &mut tally.repaired,
                    _ => &mut tally.harmful,
                } += 1;
            };
        for (run, at) in runs.iter().flat_map(|run| (0..run.len()).map(move |at| (run, at))) {
            for first in 0..FIRSTS.len() {
                judge(&mut tallies[0], first, &[(run[at], &|_| 0x00)]);
                judge(&mut tallies[0], first, &[(run[at], &|_| 0xFF)]);
            }
            for burst in
                (0..8).flat_map(|shift| (3..=0xFFu16).step_by(2).map(move |it| it << shift))
            {
                random = random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
                let ([low, high], first) =
                    (burst.to_le_bytes(), (random >> 20) as u16 as usize % 3);
                if !((random >> 40) as u32).is_multiple_of(bursts_one_in) {
                    continue;
                } else if high == 0 {
                    judge(&mut tallies[1], first, &[(run[at], &|byte| byte ^ low)]);
                } else if let Some(&next) = run.get(at + 1) {
                    judge(
                        &mut tallies[1],
                        first,
                        &[(run[at], &|byte| byte ^ low), (next, &|byte| byte ^ high)],
                    );
                }
            }
        }
        // SAFETY: no call on the set is running.
        let is_restored = self.ram.iter().all(|(range, saved)| unsafe { range.as_ref() } == saved);
        assert!(is_restored, "a trial wrote far from the end of any block");
        tallies
    }
}
