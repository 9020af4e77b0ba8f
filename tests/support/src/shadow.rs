//! A model of a set that shares no code with it. It knows the declaration and the live blocks,
//! predicts where each request must go, and checks every status figure. It does not know the heap's
//! holes, so where they decide, it checks the outcome against `largest_free`.

use core::marker::PhantomData;
use std::{collections::BTreeMap, vec::Vec};

use pool_runtime::{AllocError, FreeError, Set, Status};

pub use crate::operation::Operation;
use crate::{Declaration, layout, pattern::Filled};

/// More than a heap block's header, rounding and alignment to 16 can take.
const SLACK_BYTES: usize = 48;

#[derive(Clone, Copy, Default)]
struct Class {
    size: usize,
    count: usize,
    peak: usize,
    failed: usize,
}

/// A class's declared blocks, or one of its chunks.
#[derive(Clone, Copy)]
struct Run {
    class: usize,
    is_chunk: bool,
    /// Known once its first block has been handed out.
    start: Option<usize>,
    used: usize,
}

#[derive(Clone, Copy)]
struct Request {
    size: usize,
    align: usize,
}

struct Block {
    filled: Filled,
    class: Option<usize>,
    /// A heap block that grows downwards moves by a multiple of its alignment, and keeps the excess.
    excess_bytes: usize,
}

/// The model of the set `D`.
pub struct Shadow<D> {
    classes: Vec<Class>,
    runs: Vec<Run>,
    spill: bool,
    max_chunks: usize,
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
    pub unsafe fn new(classes: &[(usize, usize)], spill: bool, max_chunks: usize) -> Self {
        // SAFETY: the caller vouches for it.
        unsafe { Set::<D>::reset() };
        let declared = |class| Run { class, is_chunk: false, start: None, used: 0 };
        Self {
            classes: classes
                .iter()
                .map(|&(size, count)| Class { size, count, ..Class::default() })
                .collect(),
            runs: (0..classes.len()).map(declared).collect(),
            spill,
            max_chunks,
            live: BTreeMap::new(),
            heap_failed: 0,
            bad_frees: Set::<D>::status().bad_frees,
            seed: 0,
            set: PhantomData,
        }
    }

    /// The index that picks the live block at `address`.
    pub fn index_of(&self, address: usize) -> usize {
        self.live.keys().position(|&live| live == address).expect("a live block")
    }

    fn fitting(&self, Request { size, align }: Request) -> impl Iterator<Item = usize> {
        let fits = move |class: &Class| {
            size <= class.size && align <= 16 && class.size.is_multiple_of(align)
        };
        (0..self.classes.len()).filter(move |&at| fits(&self.classes[at]))
    }

    fn size_of(&self, run: Run) -> usize {
        self.classes[run.class].size
    }

    fn bytes_of(&self, class: usize) -> usize {
        self.classes[class].size * self.classes[class].count
    }

    fn chunks(&self) -> impl Iterator<Item = &Run> {
        self.runs.iter().filter(|run| run.is_chunk)
    }

    fn chunks_of(&self, class: usize) -> usize {
        self.chunks().filter(|run| run.class == class).count()
    }

    fn used_in(&self, class: usize) -> usize {
        self.runs.iter().filter(|run| run.class == class).map(|run| run.used).sum()
    }

    fn run_at(&self, address: usize) -> Option<usize> {
        self.runs.iter().position(|run| {
            run.start.is_some_and(|start| address.wrapping_sub(start) < self.bytes_of(run.class))
        })
    }

    /// The first run with a free block: the smallest size, then declared blocks before chunks.
    fn first_free(&self, request: Request) -> Option<Run> {
        let home = self.fitting(request).next()?;
        let serves = |run: &Run| {
            run.used < self.classes[run.class].count
                && self.fitting(request).any(|class| class == run.class)
                && (self.spill || self.size_of(*run) == self.classes[home].size)
        };
        let free = self.runs.iter().copied().filter(serves);
        free.min_by_key(|&run| (self.size_of(run), run.is_chunk, run.class))
    }

    /// Counts in a block that must be from `expected`, or from another chunk of its class.
    fn count_in(&mut self, expected: Run, address: usize) -> Option<usize> {
        let class = expected.class;
        if expected.start.is_none() {
            self.runs[class].start = Some(address);
        }
        let at = self.run_at(address).expect("a block of a class");
        let run = &mut self.runs[at];
        assert_eq!(
            (run.class, run.is_chunk),
            (class, expected.is_chunk),
            "it is in the wrong place"
        );
        run.used += 1;
        self.classes[class].peak = self.classes[class].peak.max(self.used_in(class));
        Some(class)
    }

    fn count_out(&mut self, class: Option<usize>, address: usize) {
        if class.is_some() {
            let at = self.run_at(address).expect("a block of a class");
            self.runs[at].used -= 1;
        }
    }

    fn trim(&mut self) -> usize {
        let before = self.runs.len();
        self.runs.retain(|run| !run.is_chunk || run.used > 0);
        before - self.runs.len()
    }

    fn heap_surely_serves(status: &Status<Set<D>>, Request { size, align }: Request) -> bool {
        let padding = if align > 8 { 2 * align + SLACK_BYTES + size / 4 } else { 0 };
        status.heap.is_some_and(|heap| size.max(1) + padding <= heap.largest_free)
    }

    /// Checks where a request went that may use every place, and says in which class that is.
    fn judge(
        &mut self,
        request: Request,
        before: &Status<Set<D>>,
        outcome: Result<usize, AllocError>,
    ) -> Option<usize> {
        let (after, home, free) =
            (Set::<D>::status(), self.fitting(request).next(), self.first_free(request));
        let address = match outcome {
            Ok(address) => address,
            Err(error) => {
                assert!(free.is_none(), "a free block was not used");
                assert!(!Self::heap_surely_serves(&after, request), "the heap had room");
                self.count_refusal(request, error);
                return None;
            }
        };
        if let Some(run) = free
            && home.is_some_and(|home| self.classes[home].size == self.size_of(run))
        {
            return self.count_in(run, address);
        }
        let chunks_now = |class: usize| after.classes.as_ref()[class].chunks;
        if (0..self.classes.len()).any(|class| chunks_now(class) < self.chunks_of(class)) {
            let had_room = free.is_some() || Self::heap_surely_serves(before, request);
            assert!(!had_room, "chunks went back needlessly");
            self.trim();
        }
        match (home.filter(|&home| chunks_now(home) > self.chunks_of(home)), free) {
            (Some(class), _) => {
                assert!(self.chunks().count() < self.max_chunks, "there are too many chunks");
                let chunk = Run { class, is_chunk: true, start: Some(address), used: 0 };
                self.runs.push(chunk);
                self.count_in(chunk, address)
            }
            (None, Some(larger)) => {
                assert!(!self.surely_grows(home, before), "it spilled, and could have grown");
                self.count_in(larger, address)
            }
            (None, None) => {
                assert!(after.heap.is_some() && self.run_at(address).is_none());
                None
            }
        }
    }

    fn surely_grows(&self, home: Option<usize>, before: &Status<Set<D>>) -> bool {
        self.chunks().count() < self.max_chunks
            && home.is_some_and(|home| {
                let size = self.bytes_of(home) + 2 * self.classes[home].count + 16;
                Self::heap_surely_serves(before, Request { size, align: 16 })
            })
    }

    fn count_refusal(&mut self, request: Request, error: AllocError) {
        let home = self.fitting(request).next();
        match (error, home) {
            (AllocError::Exhausted { class: Some(_), .. }, Some(home)) => {
                self.classes[home].failed += 1
            }
            (AllocError::Exhausted { class: None, .. }, None) => self.heap_failed += 1,
            (AllocError::TooLarge, None) => {
                let heap = Set::<D>::status().heap;
                return assert!(heap.is_none_or(|it| request.size + request.align > it.total / 2));
            }
            _ => panic!("{error:?} for a request whose class is {home:?}"),
        }
        // Empty chunks go back before a refusal.
        self.trim();
    }

    /// A size that the heap block at `address` can surely grow to, up and down, between its neighbours.
    fn room_around(&self, address: usize) -> Option<usize> {
        Set::<D>::status().heap.filter(|heap| heap.regions == 1)?;
        let blocks = self.live.values().filter(|block| block.class.is_none());
        let blocks = blocks.map(|it| {
            (it.filled.address(), it.filled.address() + it.filled.size() + it.excess_bytes)
        });
        let chunks = self.chunks().filter_map(|run| {
            let start = run.start?;
            Some((start - 2 * self.classes[run.class].count, start + self.bytes_of(run.class)))
        });
        let (below, above): (Vec<_>, Vec<_>) =
            blocks.chain(chunks).partition(|&(start, _)| start < address);
        above.iter().min()?.0.checked_sub(below.iter().max()?.1 + 2 * SLACK_BYTES)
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

    fn alloc(&mut self, request: Request) -> bool {
        let before = Set::<D>::status();
        let must_grow = self.first_free(request).is_none()
            && self.surely_grows(self.fitting(request).next(), &before);
        self.seed += 1;
        let filled = Filled::new::<Set<D>>(layout(request.size, request.align), self.seed);
        let outcome = filled.as_ref().map(Filled::address).map_err(|&error| error);
        let class = self.judge(request, &before, outcome);
        assert!(class.is_some() || !must_grow, "the class could have grown");
        filled.map(|filled| self.keep(Block { filled, class, excess_bytes: 0 })).is_ok()
    }

    fn realloc(&mut self, mut block: Block, request @ Request { size, align }: Request) -> bool {
        let (before, old_address) = (Set::<D>::status(), block.filled.address());
        let old_size = block.class.map(|at| self.classes[at].size);
        let fits = size <= old_size.unwrap_or(block.filled.size()) && old_address % align == 0;
        let tighter = self
            .first_free(request)
            .filter(|&run| old_size.is_none_or(|old_size| self.size_of(run) < old_size));
        // SAFETY: the block is from this set.
        let outcome = unsafe { block.filled.resize::<Set<D>>(layout(size, align)) }
            .map(|()| block.filled.address());
        let class = if let Some(run) = tighter {
            self.count_in(run, outcome.expect("a smaller class had a block"))
        } else if fits {
            assert_eq!(outcome, Ok(old_address), "it could have stayed in place");
            self.keep(block);
            return true;
        } else {
            self.judge(request, &before, outcome)
        };
        if let Ok(address) = outcome {
            let grew_down =
                class.is_none() && (address..address + size + align).contains(&old_address);
            block.excess_bytes = if grew_down { align.max(16) } else { 0 };
            self.count_out(core::mem::replace(&mut block.class, class), old_address);
        } else if block.class.is_none() && align <= 8 {
            let room = self.room_around(old_address);
            assert!(room.is_none_or(|room| size > room), "it could have grown where it is");
        }
        self.keep(block);
        outcome.is_ok()
    }

    /// Runs one step on the set, and panics if it disagrees with the model. Only a request that is
    /// refused gives `false`.
    pub fn apply(&mut self, operation: Operation) -> bool {
        let mut is_served = true;
        match operation {
            Operation::Alloc { size, align } => is_served = self.alloc(Request { size, align }),
            Operation::Realloc { index, size, align } => {
                is_served =
                    self.pick(index).is_none_or(|it| self.realloc(it, Request { size, align }));
            }
            Operation::Free { index } => self.pick(index).into_iter().for_each(|block| {
                self.count_out(block.class, block.filled.address());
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
                assert!(largest == 0 || self.alloc(Request { size: largest, align: 8 }));
            }
            Operation::Trim => assert_eq!(Set::<D>::trim(), self.trim()),
            Operation::Scrub { budget_bytes } => _ = Set::<D>::scrub(budget_bytes),
        }
        self.compare();
        is_served
    }

    fn compare(&self) {
        assert_eq!(Set::<D>::check(), Ok(()));
        let status = Set::<D>::status();
        assert_eq!(
            (status.corrected, status.uncorrectable, status.bad_frees),
            (0, 0, self.bad_frees)
        );
        let (mut chunks, mut chunk_bytes) = (0, 0);
        for (at, (model, real)) in self.classes.iter().zip(status.classes.as_ref()).enumerate() {
            let (total, used) = (model.count * (1 + self.chunks_of(at)), self.used_in(at));
            assert_eq!(
                (real.block_size, real.chunks, real.total, real.used, real.free),
                (model.size, self.chunks_of(at), total, used, total - used)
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
        let excess = on_heap().map(|block| block.excess_bytes).sum::<usize>();
        assert!(
            (bytes + 4 * blocks..=bytes + excess + chunk_bytes + 28 * blocks + 44 * chunks)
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
