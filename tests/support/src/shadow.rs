//! A model of a set that shares no code with it. It knows the declaration and the live blocks,
//! predicts where each request must go, and checks every status figure.

use core::marker::PhantomData;
use std::{collections::BTreeMap, vec::Vec};

use pool_runtime::{AllocError, FreeError, Set};

use crate::{Declaration, layout, pattern::Filled};

/// One step. An index picks a live block, modulo their number.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "the names say it")]
pub enum Operation {
    Alloc { size: usize, align: usize },
    Realloc { index: usize, size: usize, align: usize },
    Free { index: usize },
    FreeInterior { index: usize, offset: usize },
    AllocLargest,
    Trim,
    Scrub { budget_bytes: usize },
}

impl Operation {
    /// Makes a step from four bytes, for fuzzers and seeded tests alike. Small sizes are likelier.
    pub fn from_bytes([kind, a, b, c]: [u8; 4]) -> Self {
        let (index, size) = (usize::from(a), (usize::from(b) * 8 + usize::from(c >> 5)) >> (c % 8));
        let align = 1 << [0, 2, 3, 3, 3, 4, 5, 7][usize::from(kind >> 5)];
        match kind % 32 {
            0..=12 => Self::Alloc { size, align },
            13..=17 => Self::Realloc { index, size, align },
            18..=27 => Self::Free { index },
            28 => Self::FreeInterior { index, offset: size },
            29 if a < 40 => Self::AllocLargest,
            29 => Self::Trim,
            _ => Self::Scrub { budget_bytes: size },
        }
    }
}

#[derive(Clone, Copy, Default)]
struct Class {
    size: usize,
    count: usize,
    used: usize,
    peak: usize,
    failed: usize,
}

struct Block {
    filled: Filled,
    class: Option<usize>,
}

/// The model of the set `D`.
pub struct Shadow<D> {
    classes: Vec<Class>,
    spill: bool,
    live: BTreeMap<usize, Block>,
    heap_failed: usize,
    bad_frees: usize,
    seed: u32,
    set: PhantomData<D>,
}

impl<D: Declaration> Shadow<D> {
    /// `classes` has each block size and count, smallest first. The set is reset.
    ///
    /// # Safety
    ///
    /// Nothing else uses the set.
    pub unsafe fn new(classes: &[(usize, usize)], spill: bool) -> Self {
        // SAFETY: the caller vouches for it.
        unsafe { Set::<D>::reset() };
        let classes = classes
            .iter()
            .map(|&(size, count)| Class { size, count, ..Class::default() })
            .collect();
        let bad_frees = Set::<D>::status().bad_frees;
        Self {
            classes,
            spill,
            live: BTreeMap::new(),
            heap_failed: 0,
            bad_frees,
            seed: 0,
            set: PhantomData,
        }
    }

    fn fitting(&self, size: usize, align: usize) -> impl Iterator<Item = usize> {
        let fits = move |class: &Class| {
            size <= class.size && align <= 16 && class.size.is_multiple_of(align)
        };
        (0..self.classes.len()).filter(move |&at| fits(&self.classes[at]))
    }

    fn class_of(address: *const u8) -> Option<usize> {
        Set::<D>::__category_of(address).map(D::position)
    }

    /// Checks where a request for a new block went, given the free blocks before it.
    fn judge(
        &mut self,
        size: usize,
        align: usize,
        free: &[usize],
        outcome: Result<Option<usize>, AllocError>,
    ) {
        let status = Set::<D>::status();
        let home = self.fitting(size, align).next();
        let allowed = |&at: &usize| {
            self.spill || Some(self.classes[at].size) == home.map(|home| self.classes[home].size)
        };
        let expected = self.fitting(size, align).filter(allowed).find(|&at| free[at] > 0);
        match outcome {
            // A class that is full may have grown.
            Ok(class)
                if class == home
                    && home.is_some_and(|home| status.classes.as_ref()[home].chunks > 0) => {}
            Ok(class) => assert!(class == expected && (class.is_some() || status.heap.is_some())),
            Err(error) => {
                assert_eq!(expected, None, "a free block was not used");
                assert!(status.heap.is_none_or(|heap| align > 8
                    || size > heap.largest_free
                    || heap.largest_free == 0));
                match (error, home) {
                    (AllocError::Exhausted { class: Some(_), .. }, Some(home)) => {
                        self.classes[home].failed += 1
                    }
                    (AllocError::Exhausted { class: None, .. }, None) => self.heap_failed += 1,
                    (AllocError::TooLarge, None) => {
                        assert!(status.heap.is_none_or(|heap| size + align > heap.total / 2))
                    }
                    _ => panic!("{error:?} for a request whose class is {home:?}"),
                }
            }
        }
    }

    fn free_counts() -> Vec<usize> {
        Set::<D>::status().classes.as_ref().iter().map(|class| class.free).collect()
    }

    fn count_in(&mut self, class: Option<usize>) {
        if let Some(class) = class.map(|at| &mut self.classes[at]) {
            class.used += 1;
            class.peak = class.peak.max(class.used);
        }
    }

    fn count_out(&mut self, class: Option<usize>) {
        if let Some(at) = class {
            self.classes[at].used -= 1;
        }
    }

    fn keep(&mut self, block: Block) {
        let (start, end) =
            (block.filled.address(), block.filled.address() + block.filled.size().max(1));
        let before = self.live.range(..end).next_back();
        assert!(
            before.is_none_or(|(&at, other)| at + other.filled.size().max(1) <= start),
            "two blocks overlap"
        );
        self.live.insert(start, block);
    }

    fn pick(&mut self, index: usize) -> Option<Block> {
        let address = *self.live.keys().nth(index % self.live.len().max(1))?;
        self.live.remove(&address)
    }

    fn alloc(&mut self, size: usize, align: usize) -> bool {
        let free = Self::free_counts();
        self.seed += 1;
        let block = Filled::new::<Set<D>>(layout(size, align), self.seed)
            .map(|filled| Block { class: Self::class_of(filled.start().as_ptr()), filled });
        self.judge(
            size,
            align,
            &free,
            block.as_ref().map(|block| block.class).map_err(|&error| error),
        );
        let Ok(block) = block else { return false };
        self.count_in(block.class);
        self.keep(block);
        true
    }

    fn realloc(&mut self, mut block: Block, size: usize, align: usize) {
        let (free, address) = (Self::free_counts(), block.filled.address());
        let room = block.class.map_or(block.filled.size(), |at| self.classes[at].size);
        // SAFETY: the block is from this set.
        let outcome = unsafe { block.filled.resize::<Set<D>>(layout(size, align)) };
        if outcome.is_err() || block.filled.address() != address {
            assert!(size > room || address % align != 0, "it could have stayed in place");
            let class = Self::class_of(block.filled.start().as_ptr());
            self.judge(size, align, &free, outcome.map(|()| class));
            if outcome.is_ok() {
                self.count_in(class);
                self.count_out(core::mem::replace(&mut block.class, class));
            }
        }
        self.keep(block);
    }

    /// Runs one step on the set, and panics if it disagrees with the model.
    pub fn apply(&mut self, operation: Operation) {
        match operation {
            Operation::Alloc { size, align } => _ = self.alloc(size, align),
            Operation::Realloc { index, size, align } => {
                self.pick(index).into_iter().for_each(|block| self.realloc(block, size, align));
            }
            Operation::Free { index } => self.pick(index).into_iter().for_each(|block| {
                self.count_out(block.class);
                block.filled.free::<Set<D>>();
            }),
            Operation::FreeInterior { index, offset } => {
                self.pick(index).into_iter().for_each(|block| {
                    if block.filled.size() > 1 {
                        // SAFETY: the pointer is inside the block, whose bytes imitate no header.
                        let refused = unsafe {
                            Set::<D>::free_raw(
                                block.filled.start().add(1 + offset % (block.filled.size() - 1)),
                            )
                        };
                        assert_eq!(refused, Err(FreeError::NotABlock));
                        self.bad_frees += 1;
                    }
                    self.keep(block);
                })
            }
            Operation::AllocLargest => {
                let largest = Set::<D>::status().heap.map_or(0, |heap| heap.largest_free);
                assert!(largest == 0 || self.alloc(largest, 8));
            }
            Operation::Trim => _ = Set::<D>::trim(),
            Operation::Scrub { budget_bytes } => _ = Set::<D>::scrub(budget_bytes),
        }
        self.compare();
    }

    fn compare(&self) {
        assert_eq!(Set::<D>::check(), Ok(()));
        let status = Set::<D>::status();
        assert_eq!(
            (status.corrected, status.uncorrectable, status.bad_frees),
            (0, 0, self.bad_frees)
        );
        let (mut chunks, mut chunk_bytes) = (0, 0);
        for (model, real) in self.classes.iter().zip(status.classes.as_ref()) {
            let total = model.count * (1 + real.chunks);
            assert_eq!(
                (real.block_size, real.total, real.used, real.free),
                (model.size, total, model.used, total - model.used)
            );
            assert_eq!((real.peak, real.failed), (model.peak, model.failed));
            (chunks, chunk_bytes) =
                (chunks + real.chunks, chunk_bytes + real.chunks * model.count * (model.size + 2));
        }
        let Some(heap) = status.heap else { return };
        let on_heap = || self.live.values().filter(|block| block.class.is_none());
        let (blocks, bytes) =
            (on_heap().count(), on_heap().map(|block| block.filled.size()).sum::<usize>());
        assert_eq!(
            (heap.used_blocks, heap.failed, heap.used + heap.free),
            (blocks + chunks, self.heap_failed, heap.total)
        );
        assert!(
            (bytes + 4 * blocks..=bytes + chunk_bytes + 28 * blocks + 44 * chunks)
                .contains(&heap.used)
        );
        assert!(heap.peak >= heap.used && heap.free_blocks <= heap.used_blocks + heap.regions);
    }

    /// Frees everything, and checks that each region is one hole again.
    pub fn finish(mut self) {
        while !self.live.is_empty() {
            self.apply(Operation::Free { index: self.live.len() / 2 });
        }
        self.apply(Operation::Trim);
        assert!(
            Set::<D>::status()
                .heap
                .is_none_or(|heap| heap.used == 0 && heap.free_blocks == heap.regions)
        );
    }
}
