//! Runs a load through a set's classes by the runtime's own routing, and passes the rest on to its heap.

use std::mem;

use pool_runtime::__private::{Allowed, Classes, search, tighter};

use super::{charges::Charges, route::Route};
use crate::{
    load::{Load, Request, Source, Step},
    runtime::{self, HeapCall},
    set::Declaration,
};

/// How a class fared.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    /// The most blocks that were live at once.
    pub peak: u32,
    /// The requested bytes in them then.
    pub bytes_at_peak: u64,
    /// Requests that it served.
    pub served: u64,
    /// The count that those needed, its reserve included.
    pub(super) needed: u32,
    /// Whether it was ever full, and its equals too, for a request that came to it first.
    pub(super) overflowed: bool,
    /// Whether a request that only a class can serve comes to it first.
    pub(super) is_required: bool,
    live: u32,
    live_bytes: u64,
}

/// How a set fared.
#[derive(Clone, Debug, Default)]
pub struct Outcome {
    /// For each class.
    pub usage: Vec<Usage>,
    /// Requests that nothing served.
    pub failures: u64,
    /// The step of the first.
    pub first_failure: Option<usize>,
    /// About the most bytes that the heap held at once.
    pub(crate) heap_peak_bytes: u64,
    /// The most that each account was charged, and the step at which it was, by its number in a `Request`.
    pub account_peaks: Vec<(u64, usize)>,
}

impl Outcome {
    /// Requests that classes served.
    pub fn served_by_classes(&self) -> u64 {
        self.usage.iter().map(|usage| usage.served).sum()
    }
}

#[derive(Clone, Copy)]
enum Block {
    None,
    InClass { class: u8, size: u32 },
    InChunk { class: u8, chunk: u8 },
    InHeap { bytes: u32 },
}

impl Block {
    /// What an account is charged for it.
    #[inline]
    fn cost(self, set: &Declaration) -> u32 {
        match self {
            Self::InHeap { bytes } => bytes,
            _ => self.class().map_or(0, |class| set.classes[class].size),
        }
    }

    fn class(self) -> Option<usize> {
        let (Self::InClass { class, .. } | Self::InChunk { class, .. }) = self else { return None };
        Some(class.into())
    }
}

#[derive(Clone, Copy)]
struct Chunk {
    class: usize,
    live: u32,
    heap_bytes: u32,
}

struct Replay<'a, H> {
    set: &'a Declaration,
    outcome: Outcome,
    chunks: Vec<Option<Chunk>>,
    /// The heap knows a chunk by its number plus this.
    first_chunk_slot: u32,
    heap_bytes: u64,
    heap: H,
}

/// The set's classes as one request sees them.
struct Seen<'r, 'a, H> {
    replay: &'r mut Replay<'a, H>,
    route: &'r Route,
}

impl<H: FnMut(HeapCall) -> bool> Classes for Seen<'_, '_, H> {
    type Block = Block;
    const HAS_CHUNKS: bool = true;

    fn count(&self) -> usize {
        self.replay.set.classes.len()
    }

    fn spills(&self) -> bool {
        self.replay.set.options.spill
    }

    fn block_size(&self, position: usize) -> usize {
        self.replay.set.classes[position].size as usize
    }

    fn fits(&self, position: usize) -> bool {
        self.route.fitting >> position & 1 == 1
    }

    #[inline]
    fn allocate_declared(&mut self, position: usize, by_name: bool) -> Option<Block> {
        let (class, usage) =
            (&self.replay.set.classes[position], &mut self.replay.outcome.usage[position]);
        let reserve = if by_name { 0 } else { class.reserve };
        if class.count - usage.live <= reserve {
            return None;
        }
        usage.needed = usage.needed.max(usage.live + 1 + reserve);
        Some(self.replay.occupy(position, self.route.request.size))
    }

    fn allocate_in_chunk(&mut self, position: usize) -> Option<Block> {
        let count = self.replay.set.classes[position].count;
        let mut chunks =
            (0..).zip(&mut self.replay.chunks).filter_map(|(at, it)| Some((at, it.as_mut()?)));
        let (at, chunk) =
            chunks.find(|(_, chunk)| chunk.class == position && chunk.live < count)?;
        chunk.live += 1;
        Some(Block::InChunk { class: position as u8, chunk: at })
    }

    fn allocate_in_new_chunk(&mut self, position: usize) -> Option<Block> {
        let Replay { set, chunks, first_chunk_slot, .. } = &*self.replay;
        let at =
            chunks.iter().position(Option::is_none).filter(|_| set.classes[position].count > 0)?;
        let (size, align) = runtime::chunk_layout(&set.classes[position], &set.options);
        let (slot, heap_bytes) =
            (first_chunk_slot + at as u32, runtime::heap_block_bytes(size, align, &set.options));
        self.replay.occupy_heap(HeapCall::Alloc { slot, size, align }, heap_bytes, 0)?;
        self.replay.chunks[at] = Some(Chunk { class: position, live: 1, heap_bytes });
        Some(Block::InChunk { class: position as u8, chunk: at as u8 })
    }
}

impl<H: FnMut(HeapCall) -> bool> Replay<'_, H> {
    #[inline]
    fn allocate_in_class(&mut self, route: &Route, allowed: Allowed) -> Option<Block> {
        let block = search(&mut Seen { replay: self, route }, route.first_class()?, allowed);
        if !matches!(block, Some(Block::InClass { class, .. }) if route.preferred >> class & 1 == 1)
        {
            self.note_overflow(route);
        }
        block
    }

    #[inline]
    fn occupy(&mut self, class: usize, size: u32) -> Block {
        let usage = &mut self.outcome.usage[class];
        (usage.live, usage.live_bytes) = (usage.live + 1, usage.live_bytes + u64::from(size));
        if usage.live > usage.peak {
            (usage.peak, usage.bytes_at_peak) = (usage.live, usage.live_bytes);
        }
        Block::InClass { class: class as u8, size }
    }

    fn occupy_heap(&mut self, call: HeapCall, bytes: u32, old_bytes: u32) -> Option<Block> {
        (self.set.heap_bytes.is_some() && (self.heap)(call)).then(|| {
            self.heap_bytes = self.heap_bytes + u64::from(bytes) - u64::from(old_bytes);
            self.outcome.heap_peak_bytes = self.outcome.heap_peak_bytes.max(self.heap_bytes);
            Block::InHeap { bytes }
        })
    }

    fn note_overflow(&mut self, route: &Route) {
        let mut classes = route.preferred;
        while classes != 0 {
            self.outcome.usage[classes.trailing_zeros() as usize].overflowed = true;
            classes &= classes - 1;
        }
    }

    #[inline]
    fn alloc(&mut self, slot: u32, route: &Route) -> Option<Block> {
        let (Request { size, align, .. }, allowed) = (route.request, route.allowed());
        self.allocate_in_class(route, allowed).or_else(|| {
            allowed.has_heap().then(|| {
                self.occupy_heap(HeapCall::Alloc { slot, size, align }, route.heap_bytes, 0)
            })?
        })
    }

    #[inline]
    fn free(&mut self, slot: u32, block: Block) {
        match block {
            Block::None => {}
            Block::InClass { class, size } => {
                let usage = &mut self.outcome.usage[usize::from(class)];
                (usage.live, usage.live_bytes) =
                    (usage.live - 1, usage.live_bytes - u64::from(size));
            }
            Block::InChunk { chunk, .. } => {
                self.chunks[usize::from(chunk)].iter_mut().for_each(|it| it.live -= 1)
            }
            Block::InHeap { bytes } => {
                (self.heap)(HeapCall::Free { slot });
                self.heap_bytes -= u64::from(bytes);
            }
        }
    }

    /// Gives empty chunks back to the heap, and says whether there was any.
    #[cold]
    fn trim(&mut self) -> bool {
        (0..self.chunks.len()).fold(false, |has_any, at| {
            let Some(chunk) = self.chunks[at].take_if(|chunk| chunk.live == 0) else {
                return has_any;
            };
            self.free(self.first_chunk_slot + at as u32, Block::InHeap { bytes: chunk.heap_bytes });
            true
        })
    }

    /// A failure leaves the old block live.
    fn resize(&mut self, slot: u32, old: Block, route: &Route) -> Option<Block> {
        let Request { size, align, .. } = route.request;
        let own = old.class();
        let has_outgrown = own.is_some_and(|own| self.set.classes[own].size < size);
        let allowed = route.first_class().filter(|_| !has_outgrown);
        let allowed = allowed.and_then(|first| tighter(&Seen { replay: self, route }, first, own));
        let new = match (allowed.and_then(|it| self.allocate_in_class(route, it)), old) {
            (Some(new), _) => new,
            (None, Block::InClass { class, .. }) if route.fitting >> class & 1 == 1 => {
                self.free(slot, old);
                return Some(self.occupy(class.into(), size));
            }
            (None, Block::InChunk { class, .. }) if route.fitting >> class & 1 == 1 => {
                return Some(old);
            }
            (None, Block::InHeap { bytes }) => {
                return self.occupy_heap(
                    HeapCall::Resize { slot, size, align },
                    route.heap_bytes,
                    bytes,
                );
            }
            (None, _) => self.alloc(slot, route)?,
        };
        self.free(slot, old);
        Some(new)
    }

    /// Takes a block, or resizes the one that is there, and notes if that does not do for the program.
    #[inline]
    fn request(&mut self, (step, slot): (usize, u32), block: &mut Block, route: &Route) {
        let attempt = |this: &mut Self| match *block {
            Block::None => this.alloc(slot, route),
            old => this.resize(slot, old, route),
        };
        let new = attempt(self).or_else(|| self.trim().then(|| attempt(self))?);
        let will_do = match route.request.source {
            Source::SealedLater => matches!(new, Some(Block::InClass { .. })),
            Source::PreferablyAClass => new.is_some() && route.fitting != 0,
            _ => new.is_some(),
        };
        if !will_do {
            self.outcome.failures += 1;
            self.outcome.first_failure.get_or_insert(step);
        }
        *block = new.unwrap_or(*block);
    }
}

/// Replays `load`. `heap` gets each call that reaches the heap, and says whether it was served.
pub fn replay(load: &Load, set: &Declaration, heap: impl FnMut(HeapCall) -> bool) -> Outcome {
    let routes = Vec::from_iter(load.requests.iter().map(|&it| Route::new(it, load, set)));
    let twin_routes =
        Vec::from_iter(load.requests.iter().map(|&it| Route::as_buffer(it, load, set)));
    let has_twin_routes = twin_routes.iter().any(Option::is_some);
    let mut usage = vec![Usage::default(); set.classes.len()];
    let all_routes = routes.iter().chain(twin_routes.iter().flatten());
    for route in all_routes.filter(|route| route.request.source != Source::Anywhere) {
        for (at, usage) in usage.iter_mut().enumerate() {
            usage.is_required |= route.preferred >> at & 1 == 1;
        }
    }
    // Where a block may lie in either of two places it takes both, and the second is its *twin*.
    let (mut blocks, twin_slot) =
        (vec![[Block::None; 2]; load.slots], |slot| load.slots as u32 + slot);
    let mut replay = Replay {
        set,
        outcome: Outcome { usage, ..Outcome::default() },
        chunks: vec![None; set.options.max_chunks as usize],
        first_chunk_slot: 2 * load.slots as u32,
        heap_bytes: 0,
        heap,
    };
    let mut charges = Charges::new(load);
    for (at, &step) in load.steps.iter().enumerate() {
        match step {
            Step::Alloc { slot, request } | Step::Resize { slot, request } => {
                let ([block, twin], route) =
                    (&mut blocks[slot as usize], &routes[request as usize]);
                if let Some(class) = block.class()
                    && let Block::None = twin
                    && route.fitting >> class & 1 == 0
                    && route.request.size <= set.classes[class].size
                {
                    // Its class lacks the alignment, but it stays if its own address has that.
                    *twin = mem::replace(block, Block::None);
                }
                replay.request((at, slot), block, route);
                charges.set(slot, route.request.account, block.cost(set), at);
                if let Some(class) = block.class() {
                    replay.outcome.usage[class].served += 1;
                }
                if let Some(class) = twin.class()
                    && (route.request.size > set.classes[class].size
                        || block.class() == Some(class))
                {
                    replay.free(twin_slot(slot), mem::replace(twin, Block::None));
                }
                if has_twin_routes && let Some(route) = &twin_routes[request as usize] {
                    replay.request((at, twin_slot(slot)), twin, route);
                }
            }
            Step::Free { slot } => {
                let [block, twin] = mem::replace(&mut blocks[slot as usize], [Block::None; 2]);
                charges.clear(slot);
                replay.free(slot, block);
                replay.free(twin_slot(slot), twin);
            }
            Step::Region { bytes } => _ = (replay.heap)(HeapCall::Region { bytes }),
            Step::Reset => {
                replay.trim();
                (replay.heap)(HeapCall::Reset);
            }
        }
    }
    Outcome { account_peaks: charges.peaks, ..replay.outcome }
}
