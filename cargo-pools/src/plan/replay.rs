//! Runs a load through a set's classes by the runtime's own routing, and passes the rest on to its heap.

use pool_runtime::__private::{Allowed, Classes, Sources, search, tighter};

use crate::{
    load::{Load, Request, Source, Step},
    runtime::{self, HeapCall},
    set::{Class, Declaration},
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

/// How a set fared, if its heap served every call that it got.
#[derive(Clone, Debug, Default)]
pub struct Outcome {
    /// For each class.
    pub usage: Vec<Usage>,
    /// Requests that nothing served.
    pub failures: u64,
    /// About the most bytes that the heap held at once.
    pub(super) heap_peak_bytes: u64,
}

impl Outcome {
    /// Requests that classes served.
    pub fn served_by_classes(&self) -> u64 {
        self.usage.iter().map(|usage| usage.served).sum()
    }
}

/// Where a request may go. The masks have a bit for each class.
#[derive(Clone, Copy)]
struct Route {
    request: Request,
    heap_bytes: u32,
    /// The smallest class that fits, and those of its size.
    preferred: u32,
    fitting: u32,
}

impl Route {
    fn new(request: Request, load: &Load, set: &Declaration) -> Self {
        let mask = |test: &dyn Fn(&Class) -> bool| {
            set.classes.iter().rev().fold(0u32, |mask, class| mask << 1 | u32::from(test(class)))
        };
        let mut fitting = mask(&|class| request.size <= class.size && request.align <= class.align);
        if let Source::Named(kept) = request.source {
            fitting &= mask(&|class| class.name == load.kept_classes[usize::from(kept)].name);
        }
        let smallest = set.classes.get(fitting.trailing_zeros() as usize).map(|class| class.size);
        Self {
            request,
            heap_bytes: runtime::heap_block_bytes(request.size, request.align, &set.options),
            preferred: fitting & mask(&|class| Some(class.size) == smallest),
            fitting,
        }
    }

    fn first_class(&self) -> Option<usize> {
        (self.fitting != 0).then(|| self.fitting.trailing_zeros() as usize)
    }

    fn allowed(&self) -> Allowed {
        Allowed::of(match self.request.source {
            Source::Anywhere => Sources::All,
            Source::AClass => Sources::Declared,
            Source::Named(_) => Sources::Named,
        })
    }
}

/// The set's classes as one request sees them. A block is the position of its class.
struct Counted<'a> {
    set: &'a Declaration,
    usage: &'a mut [Usage],
    fitting: u32,
}

impl Classes for Counted<'_> {
    type Block = usize;
    const HAS_CHUNKS: bool = false;

    fn count(&self) -> usize {
        self.set.classes.len()
    }

    fn spills(&self) -> bool {
        self.set.options.spill
    }

    fn block_size(&self, position: usize) -> usize {
        self.set.classes[position].size as usize
    }

    fn fits(&self, position: usize) -> bool {
        self.fitting >> position & 1 == 1
    }

    fn allocate_declared(&mut self, position: usize, by_name: bool) -> Option<usize> {
        let (class, usage) = (&self.set.classes[position], &mut self.usage[position]);
        let reserve = if by_name { 0 } else { class.reserve };
        (class.count - usage.live > reserve).then(|| {
            usage.needed = usage.needed.max(usage.live + 1 + reserve);
            position
        })
    }
}

#[derive(Clone, Copy)]
enum Block {
    None,
    InClass { class: u8, size: u32 },
    InHeap { bytes: u32 },
}

struct Replay<'a, H> {
    set: &'a Declaration,
    outcome: Outcome,
    heap_bytes: u64,
    heap: H,
}

impl<H: FnMut(HeapCall)> Replay<'_, H> {
    fn classes_for(&mut self, route: &Route) -> Counted<'_> {
        Counted { set: self.set, usage: &mut self.outcome.usage, fitting: route.fitting }
    }

    #[inline]
    fn allocate_in_class(&mut self, route: &Route, allowed: Allowed) -> Option<Block> {
        let class = search(&mut self.classes_for(route), route.first_class()?, allowed);
        if class.is_none_or(|class| route.preferred >> class & 1 == 0) {
            self.note_overflow(route);
        }
        Some(self.occupy(class?, route.request.size))
    }

    #[inline]
    fn occupy(&mut self, class: usize, size: u32) -> Block {
        let usage = &mut self.outcome.usage[class];
        (usage.live, usage.served) = (usage.live + 1, usage.served + 1);
        usage.live_bytes += u64::from(size);
        if usage.live > usage.peak {
            (usage.peak, usage.bytes_at_peak) = (usage.live, usage.live_bytes);
        }
        Block::InClass { class: class as u8, size }
    }

    fn occupy_heap(&mut self, call: HeapCall, bytes: u32) -> Block {
        (self.heap)(call);
        self.heap_bytes += u64::from(bytes);
        self.outcome.heap_peak_bytes = self.outcome.heap_peak_bytes.max(self.heap_bytes);
        Block::InHeap { bytes }
    }

    fn note_overflow(&mut self, route: &Route) {
        let mut classes = route.preferred;
        while classes != 0 {
            self.outcome.usage[classes.trailing_zeros() as usize].overflowed = true;
            classes &= classes - 1;
        }
    }

    #[inline]
    fn alloc(&mut self, slot: u32, route: &Route) -> Block {
        let Request { size, align, source } = route.request;
        if let Some(block) = self.allocate_in_class(route, route.allowed()) {
            block
        } else if source == Source::Anywhere && self.set.heap_bytes.is_some() {
            self.occupy_heap(HeapCall::Alloc { slot, size, align }, route.heap_bytes)
        } else {
            self.outcome.failures += 1;
            Block::None
        }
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
            Block::InHeap { bytes } => {
                (self.heap)(HeapCall::Free { slot });
                self.heap_bytes -= u64::from(bytes);
            }
        }
    }

    fn resize(&mut self, slot: u32, old: Block, route: &Route) -> Block {
        let Request { size, align, source } = route.request;
        let own = if let Block::InClass { class, .. } = old { Some(class.into()) } else { None };
        let has_outgrown = own.is_some_and(|own: usize| self.set.classes[own].size < size);
        let allowed = route.first_class().filter(|_| !has_outgrown);
        let allowed = allowed.and_then(|first| tighter(&self.classes_for(route), first, own));
        let new = match (allowed.and_then(|it| self.allocate_in_class(route, it)), old) {
            (Some(new), _) => new,
            (None, Block::InClass { class, .. }) if route.fitting >> class & 1 == 1 => {
                self.free(slot, old);
                return self.occupy(class.into(), size);
            }
            (None, Block::InHeap { bytes }) if source == Source::Anywhere => {
                self.heap_bytes -= u64::from(bytes);
                return self.occupy_heap(HeapCall::Resize { slot, size, align }, route.heap_bytes);
            }
            (None, _) => self.alloc(slot, route),
        };
        self.free(slot, old);
        new
    }
}

/// Replays `load`, and gives `heap` each call that reaches the heap.
pub fn replay(load: &Load, set: &Declaration, heap: impl FnMut(HeapCall)) -> Outcome {
    let routes: Vec<Route> = load.requests.iter().map(|&it| Route::new(it, load, set)).collect();
    let mut usage = vec![Usage::default(); set.classes.len()];
    for route in routes.iter().filter(|route| route.request.source != Source::Anywhere) {
        for (at, usage) in usage.iter_mut().enumerate() {
            usage.is_required |= route.preferred >> at & 1 == 1;
        }
    }
    let mut replay =
        Replay { set, outcome: Outcome { usage, ..Outcome::default() }, heap_bytes: 0, heap };
    let mut blocks = vec![Block::None; load.slots];
    for &step in &load.steps {
        match step {
            Step::Alloc { slot, request } => {
                blocks[slot as usize] = replay.alloc(slot, &routes[request as usize]);
            }
            Step::Resize { slot, request } => {
                let block = &mut blocks[slot as usize];
                *block = replay.resize(slot, *block, &routes[request as usize]);
            }
            Step::Free { slot } => replay.free(slot, blocks[slot as usize]),
            Step::Reset => (replay.heap)(HeapCall::Reset),
        }
    }
    replay.outcome
}
