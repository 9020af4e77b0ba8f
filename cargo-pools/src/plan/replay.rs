//! Runs a load through a set's classes as the runtime would, and passes the rest on to its heap.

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

/// Where a request may go. The masks have a bit for each class, and are tried from the lowest.
#[derive(Clone, Copy)]
struct Route {
    request: Request,
    heap_bytes: u32,
    /// The smallest class that fits, and those of its size.
    home: u32,
    fitting: u32,
}

fn route(request: Request, load: &Load, set: &Declaration) -> Route {
    let mask = |test: &dyn Fn(&Class) -> bool| {
        set.classes.iter().rev().fold(0u32, |mask, class| mask << 1 | u32::from(test(class)))
    };
    let mut fitting = mask(&|class| request.size <= class.size && request.align <= class.align);
    if let Source::Named(kept) = request.source {
        fitting &= mask(&|class| class.name == load.kept_classes[usize::from(kept)].name);
    }
    let smallest = set.classes.get(fitting.trailing_zeros() as usize).map(|class| class.size);
    let home = fitting & mask(&|class| Some(class.size) == smallest);
    Route {
        request,
        heap_bytes: runtime::heap_block_bytes(request.size, request.align, &set.options),
        home,
        fitting,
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
    /// Takes a block of the first of `classes` that has one.
    #[inline]
    fn take(&mut self, mut classes: u32, request: Request) -> Option<Block> {
        while classes != 0 {
            let at = classes.trailing_zeros() as usize;
            let (class, usage) = (&self.set.classes[at], &mut self.outcome.usage[at]);
            let reserve =
                if matches!(request.source, Source::Named(_)) { 0 } else { class.reserve };
            if class.count - usage.live > reserve {
                usage.needed = usage.needed.max(usage.live + 1 + reserve);
                return Some(self.occupy(at, request.size));
            }
            classes &= classes - 1;
        }
        None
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
        let mut classes = route.home;
        while classes != 0 {
            self.outcome.usage[classes.trailing_zeros() as usize].overflowed = true;
            classes &= classes - 1;
        }
    }

    #[inline]
    fn alloc(&mut self, slot: u32, route: &Route) -> Block {
        let Request { size, align, source } = route.request;
        if let Some(block) = self.take(route.home, route.request) {
            return block;
        }
        self.note_overflow(route);
        let larger = if self.set.options.spill { route.fitting } else { 0 };
        if let Some(block) = self.take(larger, route.request) {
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
        let is_home = matches!(old, Block::InClass { class, .. } if route.home >> class & 1 == 1);
        // It moves to a smaller class if one has a block. With `spill` that need not be its home.
        let tighter = match old {
            _ if !self.set.options.spill => route.home,
            Block::InClass { class, .. } => {
                let classes = &self.set.classes;
                let smaller = classes.partition_point(|it| it.size < classes[class as usize].size);
                route.home | route.fitting & ((1 << smaller) - 1)
            }
            Block::InHeap { .. } | Block::None => route.fitting,
        };
        let moved = if is_home { None } else { self.take(tighter, route.request) };
        let new = match (moved, old) {
            (Some(new), _) => {
                if !matches!(new, Block::InClass { class, .. } if route.home >> class & 1 == 1) {
                    self.note_overflow(route);
                }
                new
            }
            (None, Block::InClass { class, .. }) if route.fitting >> class & 1 == 1 => {
                self.free(slot, old);
                return self.occupy(class.into(), size);
            }
            (None, Block::InHeap { bytes }) if source == Source::Anywhere => {
                self.note_overflow(route);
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
    let routes: Vec<Route> = load.requests.iter().map(|&it| route(it, load, set)).collect();
    let mut usage = vec![Usage::default(); set.classes.len()];
    for route in routes.iter().filter(|route| route.request.source != Source::Anywhere) {
        for (at, usage) in usage.iter_mut().enumerate() {
            usage.is_required |= route.home >> at & 1 == 1;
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
