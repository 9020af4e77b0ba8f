//! An interrupt's call between any two locks of another call, for every pair of calls.
//!
//! The model runs the two one after the other, in both orders. Interleaved, they must be served at
//! least as well as in one of those, and leave the set whole.

use pool_runtime::Set;
use pool_test_support::{
    Declaration,
    shadow::{Operation, Shadow},
};

use crate::{doubles::*, support::*};

/// A number picks one of the blocks that a scene took.
#[derive(Clone, Copy, Debug)]
enum Call {
    Alloc(usize),
    Free(usize),
    Realloc(usize, usize),
    Trim,
    Scrub,
    Inspect,
    RestartPeaks,
}

/// A set's declaration, and a state of it: blocks of some sizes, of which some are freed again.
#[derive(Clone, Copy, Debug)]
struct Scene {
    classes: &'static [(usize, usize)],
    spill: bool,
    max_chunks: usize,
    taken: &'static [usize],
    freed: &'static [usize],
}

impl Call {
    fn block(self) -> Option<usize> {
        match self {
            Self::Free(block) | Self::Realloc(block, _) => Some(block),
            _ => None,
        }
    }

    /// Says whether it was served, and gives the block that the caller then holds.
    fn run<D: Declaration>(self, mut block: Option<Filled>) -> (bool, Option<Filled>) {
        match self {
            Self::Alloc(size) => {
                let new = Filled::new::<Set<D>>(layout(size, 4), size as u32).ok();
                return (new.is_some(), new);
            }
            Self::Realloc(_, size) => {
                // SAFETY: the block is from this set.
                let outcome = unsafe { block.as_mut().unwrap().resize::<Set<D>>(layout(size, 4)) };
                return (outcome.is_ok(), block);
            }
            Self::Free(_) => block.unwrap().free::<Set<D>>(),
            Self::Trim => _ = Set::<D>::trim(),
            Self::Scrub => _ = Set::<D>::scrub(48),
            Self::Inspect => {
                assert_eq!((Set::<D>::check(), Set::<D>::status().uncorrectable), (Ok(()), 0))
            }
            Self::RestartPeaks => Set::<D>::restart_peaks(),
        }
        (true, None)
    }
}

impl Scene {
    fn set_up<D: Declaration>(self) -> Vec<Option<Filled>> {
        // SAFETY: each test has its own set, and uses no block from before.
        unsafe { Set::<D>::reset() };
        Set::<D>::scrub(usize::MAX);
        let mut blocks: Vec<_> =
            self.taken.iter().map(|&size| Some(take::<Set<D>>(size))).collect();
        free_all::<Set<D>>(self.freed.iter().filter_map(|&at| blocks[at].take()));
        blocks
    }

    /// Which of two calls are served when they run in turn, as the model checks.
    fn in_turn<D: Declaration>(self, calls: [Call; 2]) -> [bool; 2] {
        // SAFETY: as above.
        unsafe { Set::<D>::reset() };
        let addresses: Vec<_> =
            self.taken.iter().map(|&size| take::<Set<D>>(size).address()).collect();
        // SAFETY: as above.
        let mut model = unsafe { Shadow::<D>::new(self.classes, self.spill, self.max_chunks) };
        let mut apply = |call| {
            let operation = match call {
                Call::Alloc(size) => Operation::Alloc { size, align: 4 },
                Call::Free(at) => Operation::Free { index: model.index_of(addresses[at]) },
                Call::Realloc(at, size) => {
                    Operation::Realloc { index: model.index_of(addresses[at]), size, align: 4 }
                }
                Call::Trim => Operation::Trim,
                Call::Scrub | Call::Inspect | Call::RestartPeaks => return true,
            };
            model.apply(operation)
        };
        let set_up = self.taken.iter().map(|&size| Call::Alloc(size));
        assert!(set_up.chain(self.freed.iter().map(|&at| Call::Free(at))).all(&mut apply));
        calls.map(apply)
    }

    fn outcomes_allowed<D: Declaration>(self, call: Call, interrupt: Call) -> Vec<[bool; 2]> {
        if ![call, interrupt].iter().any(|it| matches!(it, Call::Alloc(_) | Call::Realloc(..))) {
            return vec![[true; 2]];
        }
        let [second, first] = self.in_turn::<D>([interrupt, call]);
        let mut allowed = vec![self.in_turn::<D>([call, interrupt]), [first, second]];
        if let Call::Realloc(_, size) = call
            && let outcome @ [true, _] = self.in_turn::<D>([Call::Alloc(size), interrupt])
        {
            // A block that moves has both places while its bytes are copied.
            allowed.push(outcome);
        }
        allowed
    }

    /// Returns how many interleavings there were.
    fn interleave<D: Declaration>(self, call: Call, interrupt: Call) -> usize {
        let allowed = self.outcomes_allowed::<D>(call, interrupt);
        let interleaving = |locks| {
            let mut blocks = self.set_up::<D>();
            let [own, others] = [call, interrupt].map(|it| blocks[it.block()?].take());
            let (first, second) =
                interrupted(locks, || call.run::<D>(own), move || interrupt.run::<D>(others));
            let second = second?;
            assert!(
                allowed.iter().any(|&[one, two]| first.0 >= one && second.0 >= two),
                "refused with room: {interrupt:?} after {locks} locks of {call:?} in {self:?}"
            );
            assert_whole::<D>(blocks.into_iter().chain([first.1, second.1]).flatten().collect());
            Some(())
        };
        (1..).map_while(interleaving).count()
    }

    fn every_pair<D: Declaration>(self, sizes: &[usize]) {
        let mut live: Vec<_> =
            (0..self.taken.len()).filter(|at| !self.freed.contains(at)).collect();
        // Of a run of equal blocks, the first and the last are enough.
        let size_at = |at: usize| self.taken.get(at);
        live.retain(|&at| {
            size_at(at) != size_at(at + 1) || size_at(at) != size_at(at.wrapping_sub(1))
        });
        let mut calls = vec![Call::Trim, Call::Scrub, Call::Inspect, Call::RestartPeaks];
        calls.extend(sizes.iter().map(|&size| Call::Alloc(size)));
        for at in live {
            calls.push(Call::Free(at));
            let others = sizes.iter().filter(|&&size| size != self.taken[at]);
            calls.extend(others.map(|&size| Call::Realloc(at, size)));
        }
        for &call in &calls {
            for &interrupt in &calls {
                if call.block().is_none() || call.block() != interrupt.block() {
                    let runs = self.interleave::<D>(call, interrupt);
                    assert!(runs > 0 || matches!(call, Call::Trim | Call::Scrub));
                }
            }
        }
    }
}

/// The set holds these blocks and no others, and is empty without them.
fn assert_whole<D: Declaration>(mut blocks: Vec<Filled>) {
    blocks.sort_by_key(Filled::address);
    assert!(blocks.windows(2).all(|two| two[0].address() + two[0].size() <= two[1].address()));
    let status = Set::<D>::status();
    let classes = || status.classes.as_ref().iter();
    let in_use = status.heap.map_or(0, |heap| heap.used_blocks)
        + classes().map(|class| class.used).sum::<usize>()
        - classes().map(|class| class.chunks).sum::<usize>();
    assert_eq!((in_use, Set::<D>::check()), (blocks.len(), Ok(())));
    assert_eq!((status.corrected, status.uncorrectable, status.bad_frees), (0, 0, 0));
    free_all::<Set<D>>(blocks);
    Set::<D>::trim();
    assert!(Set::<D>::status().heap.is_none_or(|heap| heap.used == 0));
}

const FULL_CLASS: Scene =
    Scene { classes: &[(64, 8)], spill: false, max_chunks: 1, taken: &[64; 8], freed: &[] };

with_set!(
    a_class_that_is_growing,
    (b = 64x8, heap = 560, max_chunks = 1, ecc = false, lock = Interruptible),
    { FULL_CLASS.every_pair::<__Declared>(&[64, 200]) }
);

with_and_without_ecc!(
    classes_that_spill,
    (a = 8x1, b = 32x1, c = 32x1, spill = true, lock = Interruptible),
    {
        let classes = &[(8, 1), (32, 1), (32, 1)];
        for freed in [&[][..], &[0], &[1], &[2]] {
            Scene { classes, spill: true, max_chunks: 0, taken: &[8, 32, 32], freed }
                .every_pair::<__Declared>(&[8, 32]);
        }
    }
);

with_and_without_ecc!(
    chunks_that_come_and_go,
    (a = 16x1, b = 64x2, heap = 320, max_chunks = 2, lock = Interruptible),
    {
        let states: [(&[usize], &[usize]); 3] =
            [(&[16, 64, 64], &[]), (&[16, 64, 64, 64], &[3]), (&[16, 16, 64, 64, 64], &[1, 2])];
        for (taken, freed) in states {
            Scene { classes: &[(16, 1), (64, 2)], spill: false, max_chunks: 2, taken, freed }
                .every_pair::<__Declared>(&[16, 64, 200]);
        }
    }
);

on_every_heap!(a_heap_with_holes, (heap = 400, lock = Interruptible), {
    for freed in [&[0][..], &[1]] {
        Scene { classes: &[], spill: false, max_chunks: 0, taken: &[100, 104, 96], freed }
            .every_pair::<__Declared>(&[24, 100, 180]);
    }
});

with_and_without_ecc!(a_heap_of_two_regions, (a = 16x1, heap = 256, lock = Interruptible), {
    Pools::add_region(memory(512)).unwrap();
    for freed in [&[][..], &[1], &[2]] {
        Scene { classes: &[(16, 1)], spill: false, max_chunks: 0, taken: &[16, 200, 204], freed }
            .every_pair::<__Declared>(&[16, 100, 200]);
    }
});

/// Takes a block behind the test's back whenever a chunk is made.
fn steal(event: pool_runtime::Event) {
    if let pool_runtime::Event::ChunkTaken { .. } = event {
        _ = the_test_can_fail::Pools::alloc_raw(layout(64, 4));
    }
}

with_set!(
    the_test_can_fail,
    (b = 64x8, heap = 1KiB, max_chunks = 1, lock = Interruptible, on_event = steal),
    {
        assert!(panics(|| FULL_CLASS.every_pair::<__Declared>(&[64])), "the model notices");
        let mut blocks: Vec<_> = FULL_CLASS.set_up::<__Declared>().into_iter().flatten().collect();
        blocks.push(take::<Pools>(64));
        assert!(panics(|| assert_whole::<__Declared>(blocks)), "so does the count of blocks");
    }
);
