//! The single-flip campaign.
//!
//! A set is brought into a state and its RAM is saved. Each trial restores that, flips one bit, and
//! puts the set through its paces: it reads every value, frees, allocates until nothing is left,
//! checks that no two blocks overlap, and frees everything. A trial is harmful if any value, count
//! or status figure differs from the run with no flip. Only the flipped byte of a raw block, which
//! is not covered, is excused.

use core::{fmt, marker::PhantomData, mem::ManuallyDrop, ptr::NonNull};

use heapless::Vec;
use pool_runtime::{Set, fault_injection};
use pool_test_support::{Declaration, layout, pattern::Filled};

use crate::trial::{Digest, First, MAX_VALUE_BYTES, Value, value_bytes};

const MAX_BLOCKS: usize = 160;

/// What the set has been through when the bit flips.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// No call was ever made.
    Unused,
    /// Some of everything is live, with free blocks and holes in between.
    PartUsed,
    /// Nothing is left.
    Full,
    /// It was full, and everything was freed.
    JustFreed,
}

/// The result of a campaign.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// How many flips were tried.
    pub trials: usize,
    /// How many did harm.
    pub harmful: usize,
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} harmful of {} flips", self.harmful, self.trials)
    }
}

struct Live<V> {
    blocks: Vec<Filled, MAX_BLOCKS>,
    values: Vec<V, 8>,
    value_lens: Vec<usize, 8>,
}

/// A set in one state, ready for trials.
pub struct Bench<'a, D, V> {
    /// Request sizes, smallest first.
    sizes: &'a [usize],
    /// All of the set's RAM: its statics, then any added region.
    ram: Vec<NonNull<[u8]>, 4>,
    saved: &'a mut [u8],
    live: ManuallyDrop<Live<V>>,
    set: PhantomData<D>,
}

impl<'a, D: Declaration, V: Value<Set<D>>> Bench<'a, D, V> {
    /// For a set that nothing is live in. `saved` has room for its RAM, with `region` if it has one.
    pub fn new(sizes: &'a [usize], region: Option<NonNull<[u8]>>, saved: &'a mut [u8]) -> Self {
        let statics = crate::trial::statics::<D>();
        let live = ManuallyDrop::new(Live {
            blocks: Vec::new(),
            values: Vec::new(),
            value_lens: Vec::new(),
        });
        let mut bench = Self {
            sizes,
            ram: statics.into_iter().chain(region).collect(),
            saved,
            live,
            set: PhantomData,
        };
        bench.copy(Direction::Save);
        bench
    }

    fn copy(&mut self, direction: Direction) {
        let mut rest = &mut self.saved[..];
        for range in &self.ram {
            let (saved, tail) = rest.split_at_mut(range.len());
            let (ram, saved) = (range.cast::<u8>().as_ptr(), saved.as_mut_ptr());
            let (from, to) =
                if matches!(direction, Direction::Save) { (ram, saved) } else { (saved, ram) };
            // SAFETY: both have that length, and no call on the set is running.
            unsafe { from.copy_to_nonoverlapping(to, range.len()) };
            rest = tail;
        }
    }

    fn fill(&self, blocks: &mut Vec<Filled, MAX_BLOCKS>, most_of_a_size: usize) {
        for &size in self.sizes.iter().rev() {
            for _ in 0..most_of_a_size.min(MAX_BLOCKS - blocks.len()) {
                let Ok(block) =
                    Filled::new::<Set<D>>(layout(size, 4), (size + blocks.len()) as u32)
                else {
                    break;
                };
                blocks.push(block).unwrap();
            }
        }
    }

    /// Moves on to `state`. The states come in the order in which they are declared.
    pub fn enter(&mut self, state: State) {
        self.copy(Direction::Restore);
        let mut blocks = core::mem::take(&mut self.live.blocks);
        match state {
            State::Unused => {}
            State::PartUsed => {
                for &size in self.sizes.iter().filter(|&&size| size <= MAX_VALUE_BYTES) {
                    if let Some(value) = V::hold(&value_bytes(size - 1)) {
                        assert!(
                            self.live.values.push(value).is_ok()
                                && self.live.value_lens.push(size - 1).is_ok()
                        );
                    }
                }
                self.fill(&mut blocks, 6);
                (0..blocks.len())
                    .rev()
                    .step_by(2)
                    .for_each(|index| blocks.remove(index).free::<Set<D>>());
            }
            State::Full => self.fill(&mut blocks, usize::MAX),
            State::JustFreed => {
                blocks.drain(..).for_each(Filled::free::<Set<D>>);
                self.live.values.clear();
                self.live.value_lens.clear();
            }
        }
        self.live.blocks = blocks;
        self.copy(Direction::Save);
    }

    /// The bytes of the set's RAM.
    pub fn ram(&self) -> &[NonNull<[u8]>] {
        &self.ram
    }

    /// Restores the state, lets `upset` flip something, and runs the set. `upset` gets the bytes of
    /// the value handles. `excused` gives the flipped byte's address once the flip has landed.
    pub fn trial(
        &mut self,
        first: First,
        upset: impl FnOnce(NonNull<[u8]>) -> bool,
        excused: impl Fn() -> usize,
    ) -> Digest {
        self.copy(Direction::Restore);
        // SAFETY: the RAM is as it was when these were live, and the originals are never used.
        let mut live = ManuallyDrop::new(unsafe { core::ptr::read(&raw const *self.live) });
        let handle_bytes = if V::IS_PROTECTED { size_of_val(&live.values[..]) } else { 0 };
        let mut digest = Digest(1);
        if !upset(NonNull::slice_from_raw_parts(
            NonNull::from(&mut live.values[..]).cast(),
            handle_bytes,
        )) {
            return digest;
        }
        let free = |block: Filled, digest: &mut Digest| {
            digest.add(block.damage().filter(|&address| address != excused()).count());
            // SAFETY: the block is live, and is given up.
            digest.add(usize::from(unsafe { Set::<D>::free_raw(block.start()) }.is_ok()));
        };
        match first {
            First::Scrub => while !Set::<D>::scrub(100).pass_complete {},
            First::Alloc => self.fill(&mut live.blocks, 2),
            First::Free => live.blocks.drain(..).for_each(|block| free(block, &mut digest)),
        }
        self.fill(&mut live.blocks, usize::MAX);
        digest.add(live.blocks.len());
        digest.add_status(&Set::<D>::status());
        let Live { blocks, values, value_lens } = &mut *live;
        for (value, &len) in values.drain(..).zip(&*value_lens) {
            digest.add(usize::from(value.compare(&value_bytes(len)) == Some(true)));
        }
        blocks.drain(..).for_each(|block| free(block, &mut digest));
        digest.add(Set::<D>::trim());
        digest.add(usize::from(Set::<D>::check().is_ok()));
        digest.add_status(&Set::<D>::status());
        digest
    }

    /// Flips every bit of the set's RAM and of the handles, one at a time.
    fn sweep(&mut self, first: First, tally: &mut Tally) {
        let mut handle_bytes = 0;
        let expected = self.trial(
            first,
            |handles| {
                handle_bytes = handles.len();
                true
            },
            || 0,
        );
        let ranges = self.ram.clone();
        for range in ranges.iter().map(Some).chain([None]) {
            for bit in 0..8 * range.map_or(handle_bytes, |range| range.len()) {
                let upset = |handles: NonNull<[u8]>| {
                    // SAFETY: the bit is in the range, and the whole set is restored afterwards.
                    unsafe {
                        fault_injection::flip::<Set<D>>(
                            range.unwrap_or(&handles).cast().as_ptr(),
                            bit,
                        )
                    };
                    // Without ECC a broken list would crash the campaign, so the trial ends here.
                    V::IS_PROTECTED || Set::<D>::check().is_ok()
                };
                let flipped = range.map_or(0, |range| range.addr().get() + bit / 8);
                tally.trials += 1;
                tally.harmful += usize::from(self.trial(first, upset, || flipped) != expected);
            }
        }
    }

    /// Every bit, in every state, met first by a scrub, an alloc and a free. `on_state` sees the
    /// set in each state before any flip.
    pub fn run(mut self, mut on_state: impl FnMut(State)) -> Tally {
        let mut tally = Tally::default();
        for state in [State::Unused, State::PartUsed, State::Full, State::JustFreed] {
            self.enter(state);
            on_state(state);
            [First::Scrub, First::Alloc, First::Free]
                .into_iter()
                .for_each(|first| self.sweep(first, &mut tally));
        }
        tally
    }
}

enum Direction {
    Save,
    Restore,
}
