//! Replays calls on the real heap, in an added region that has a declared arena's bytes.

#![allow(unsafe_code, reason = "the heap's raw calls")]

use std::{alloc::Layout, mem::MaybeUninit, ptr::NonNull, slice};

use pool_runtime::__private::{self as layout, ClassTotals, Outline, block_bytes, granule};

use super::{
    engine::{Engine, with_engine},
    ram::layout_options,
};
use crate::set::{Class, Options};

/// A set with this heap and no class, on this machine.
fn heap_outline(bytes: u32, options: &Options) -> Outline {
    Outline::new(layout_options(Some(bytes), options), ClassTotals::NONE, size_of::<usize>())
}

/// What to ask of a heap with no `align`, so that it takes what the outlined one would.
fn layout_in_lines(size: u32, align: u32, outline: &Outline) -> Option<Layout> {
    let layout::Options { margins, align: line, .. } = outline.options;
    let overhead = margins.heap_overhead(line.max(align as usize));
    let outer = Layout::from_size_align(size as usize + overhead, align as usize).ok()?;
    let lines = outline.in_lines(outer)?;
    Layout::from_size_align(lines.size() - overhead, lines.align().max(margins.least_lead)).ok()
}

/// About what a request takes from the heap. It only steers the search.
pub(crate) fn heap_block_bytes(size: u32, align: u32, options: &Options) -> u32 {
    let (margins, step) = (layout_options(None, options).margins, options.size_step() as usize);
    let payload = size as usize + margins.heap_overhead(step.max(align as usize));
    block_bytes(options.is_coded(), payload.next_multiple_of(step) + margins.tail_bytes)
}

/// The size and the alignment of a class's chunk.
pub(crate) fn chunk_layout(class: &Class, options: &Options) -> (u32, u32) {
    let (margins, [size, count, align]) = (
        layout_options(None, options).margins,
        [class.size, class.count, class.align].map(|it| it as usize),
    );
    let bytes = margins.chunk_lead(options.is_coded(), count, align)
        + margins.strides_bytes(margins.stride(size, align), count);
    (bytes.try_into().unwrap_or(u32::MAX), class.align)
}

/// A call that reaches the heap. A slot stands for a block while that is live.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "the names say it")]
pub enum HeapCall {
    Alloc {
        slot: u32,
        size: u32,
        align: u32,
    },
    Resize {
        slot: u32,
        size: u32,
        align: u32,
    },
    Free {
        slot: u32,
    },
    /// The heap gains a region of this size.
    Region {
        bytes: u32,
    },
    /// The heap is as new, without such regions.
    Reset,
}

/// The bytes that an added region has in front of its blocks, and in all. It starts with its own
/// bookkeeping, which a declared arena has elsewhere.
fn region_for(outline: &Outline) -> (usize, usize) {
    let layout::Options { fit, is_coded, margins, .. } = outline.options;
    // Each of these grows with the whole, by far less, so a few rounds settle them.
    (0..8).fold((0, 0), |(lead, bytes), _| {
        let (arena, trailer) = (outline.arena_bytes, margins.trailer_bytes(bytes));
        (fit.added_lead_bytes(is_coded, lead + arena), lead + arena + trailer)
    })
}

/// Whether a set's `heap = arena_bytes` serves every call, wherever the linker puts it.
pub fn heap_serves(arena_bytes: u32, options: &Options, calls: &[HeapCall]) -> bool {
    let aligns = calls.iter().map(|call| match *call {
        HeapCall::Alloc { align, .. } | HeapCall::Resize { align, .. } => align,
        _ => 1,
    });
    on_each_heap(arena_bytes, options, aligns.max().unwrap_or(1), &mut |heap| {
        calls.iter().all(|&call| heap.call(call))
    })
}

/// Whether `test` passes on a set's `heap = arena_bytes`, at each address that makes a difference to requests of
/// up to this alignment.
pub(crate) fn on_each_heap(
    arena_bytes: u32,
    options: &Options,
    most_align: u32,
    test: &mut dyn FnMut(&mut RealHeap<'_>) -> bool,
) -> bool {
    /// Where an alignment allows more places than this, they are sampled evenly.
    const MAX_PLACES: u32 = 16;
    let granule = granule(options.is_coded());
    let arena_align = granule.max(options.size_step());
    let period = arena_align.max(most_align);
    let outline = &heap_outline(arena_bytes, options);
    let (lead, region_bytes) = if outline.arena_bytes == 0 { (0, 0) } else { region_for(outline) };
    let mut buffer = Vec::<u8>::with_capacity(region_bytes + 2 * period as usize);
    let memory = buffer.spare_capacity_mut();
    let skipped = outline.grain_bytes - granule as usize;
    let first = skipped.wrapping_sub(memory.as_ptr().addr() + lead) % period as usize;
    with_engine(options, |engine| {
        (0..period).step_by(arena_align.max(period / MAX_PLACES) as usize).all(|offset| {
            let arena = &mut memory[first + offset as usize..][..region_bytes];
            let room = options.max_heap_bytes().saturating_sub(arena_bytes);
            test(&mut RealHeap {
                engine,
                outline,
                arena,
                regions: Vec::new(),
                room,
                is_started: false,
                blocks: Vec::new(),
            })
        })
    })
}

/// The runtime's own heap, over memory of the tool's.
pub(crate) struct RealHeap<'a> {
    engine: &'a mut dyn Engine,
    outline: &'a Outline,
    arena: &'a mut [MaybeUninit<u8>],
    /// The memory of the added regions, and how many more bytes those may have.
    regions: Vec<Vec<u8>>,
    room: u32,
    /// Until then the engine may still know of memory that is gone.
    is_started: bool,
    blocks: Vec<Option<NonNull<u8>>>,
}

/// # Safety
///
/// Nothing else uses the memory, and it lasts until the engine's last call before it restarts.
unsafe fn lend(engine: &mut dyn Engine, memory: &mut [MaybeUninit<u8>]) {
    // SAFETY: so the engine keeps to the borrow.
    engine.add_region(unsafe { slice::from_raw_parts_mut(memory.as_mut_ptr(), memory.len()) });
}

impl RealHeap<'_> {
    fn start(&mut self) {
        self.engine.restart();
        self.room += self.regions.drain(..).map(|it| it.capacity() as u32).sum::<u32>();
        (self.is_started, self.blocks) = (true, Vec::new());
        if !self.arena.is_empty() {
            // SAFETY: this holds the memory, and each `RealHeap` restarts the engine before it calls it.
            unsafe { lend(self.engine, self.arena) };
            let declared_bytes =
                self.outline.arena_bytes - granule(self.outline.options.is_coded) as usize;
            assert_eq!(
                self.engine.total_bytes(),
                declared_bytes,
                "the replayed heap's size is off"
            );
        }
    }

    fn add_region(&mut self, bytes: u32) {
        let bytes = bytes.min(self.room);
        let mut memory = Vec::with_capacity(bytes as usize);
        // SAFETY: it is kept until the next start.
        unsafe { lend(self.engine, memory.spare_capacity_mut()) };
        self.room -= bytes;
        self.regions.push(memory);
    }

    /// Says whether the call was served. A block whose resize is refused stays live.
    pub(crate) fn call(&mut self, call: HeapCall) -> bool {
        if let HeapCall::Reset = call {
            self.is_started = false;
            return true;
        } else if !self.is_started {
            self.start();
        }
        match call {
            HeapCall::Alloc { slot, size, align } | HeapCall::Resize { slot, size, align } => {
                let Some(layout) = layout_in_lines(size, align, self.outline) else { return false };
                self.blocks.resize(self.blocks.len().max(slot as usize + 1), None);
                let block = &mut self.blocks[slot as usize];
                // SAFETY: a slot's block is live, and gives way to the one that this returns.
                unsafe { self.engine.allocate(*block, layout) }
                    .map(|new| *block = Some(new))
                    .is_some()
            }
            HeapCall::Free { slot } => {
                let block = self.blocks.get_mut(slot as usize).and_then(Option::take);
                // SAFETY: the block was live, and its slot has let go of it.
                block.is_some_and(|block| unsafe { self.engine.free(block) })
            }
            HeapCall::Region { bytes } => {
                self.add_region(bytes);
                true
            }
            HeapCall::Reset => true,
        }
    }
}
