//! Replays calls on the real heap, in an added region that has a declared arena's bytes.

#![allow(unsafe_code, reason = "the heap's raw calls")]

use std::{
    alloc::Layout,
    mem::MaybeUninit,
    ptr::NonNull,
    slice,
    sync::{Mutex, PoisonError},
};

use pool_runtime::{
    __private::{self as layout, ClassTotals, Declaration, Outline, block_bytes, granule},
    BestFit, Ecc, FirstFit, Heap, NoEcc, Protection, Set, Tlsf, memory_pools,
};

use super::ram::layout_options;
use crate::set::{Fit, Options};

// Only a set has `debug`, under which the heap places blocks in another way. Stacks and patterns
// change no place.
#[memory_pools(heap = 0, debug = true { frames = 0, fill = false })]
mod debug_tlsf {}

#[memory_pools(heap = 0, debug = true { frames = 0, fill = false }, fit = best)]
mod debug_best_fit {}

#[memory_pools(heap = 0, debug = true { frames = 0, fill = false }, fit = first)]
mod debug_first_fit {}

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
    Layout::from_size_align(lines.size() - overhead, lines.align()).ok()
}

/// About what a request takes from the heap. It only steers the search.
pub(crate) fn heap_block_bytes(size: u32, align: u32, options: &Options) -> u32 {
    let (margins, step) = (layout_options(None, options).margins, options.size_step() as usize);
    let payload = size as usize + margins.heap_overhead(step.max(align as usize));
    block_bytes(options.is_coded(), payload.next_multiple_of(step))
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
    /// The heap is as new.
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
    /// Where an alignment allows more places than this, they are sampled evenly.
    const MAX_PLACES: u32 = 16;
    let replay: fn(Replay<'_>) -> bool = match (options.fit, options.is_coded()) {
        (Fit::First, _) if options.debug => |it| it.on_set(debug_first_fit::Pools::new()),
        (Fit::Best, _) if options.debug => |it| it.on_set(debug_best_fit::Pools::new()),
        (Fit::Tlsf, _) if options.debug => |it| it.on_set(debug_tlsf::Pools::new()),
        (Fit::Tlsf, true) => |it| it.on_heap::<Tlsf, Ecc>(),
        (Fit::Best, true) => |it| it.on_heap::<BestFit, Ecc>(),
        (Fit::First, true) => |it| it.on_heap::<FirstFit, Ecc>(),
        (Fit::Tlsf, false) => |it| it.on_heap::<Tlsf, NoEcc>(),
        (Fit::Best, false) => |it| it.on_heap::<BestFit, NoEcc>(),
        (Fit::First, false) => |it| it.on_heap::<FirstFit, NoEcc>(),
    };
    let granule = granule(options.is_coded());
    let aligns = calls.iter().map(|call| match *call {
        HeapCall::Alloc { align, .. } | HeapCall::Resize { align, .. } => align,
        HeapCall::Free { .. } | HeapCall::Reset => 1,
    });
    let arena_align = granule.max(options.size_step());
    let period = aligns.fold(arena_align, u32::max);
    let outline = &heap_outline(arena_bytes, options);
    if outline.arena_bytes == 0 {
        return calls.iter().all(|call| matches!(call, HeapCall::Reset));
    }
    let (lead, region_bytes) = region_for(outline);
    let mut buffer = Vec::<u8>::with_capacity(region_bytes + 2 * period as usize);
    let memory = buffer.spare_capacity_mut();
    let skipped = outline.grain_bytes - granule as usize;
    let first = skipped.wrapping_sub(memory.as_ptr().addr() + lead) % period as usize;
    (0..period).step_by(arena_align.max(period / MAX_PLACES) as usize).all(|offset| {
        let region = &mut memory[first + offset as usize..][..region_bytes];
        calls
            .split(|call| matches!(call, HeapCall::Reset))
            .all(|calls| calls.is_empty() || replay(Replay { region, outline, calls }))
    })
}

/// Calls with no reset among them, and the memory for a new heap to serve them from.
struct Replay<'a> {
    region: &'a mut [MaybeUninit<u8>],
    outline: &'a Outline,
    calls: &'a [HeapCall],
}

impl Replay<'_> {
    /// # Safety
    ///
    /// Whatever gets the memory does not use it once this replay is over.
    unsafe fn lend(&mut self) -> &'static mut [MaybeUninit<u8>] {
        // SAFETY: the caller keeps to the borrow, and nothing else here touches the memory.
        unsafe { slice::from_raw_parts_mut(self.region.as_mut_ptr(), self.region.len()) }
    }

    fn on_heap<F: pool_runtime::Fit, P: Protection>(mut self) -> bool {
        let heap = Heap::<F, P>::new("replay");
        // SAFETY: the heap is gone when this returns.
        heap.add_region(unsafe { self.lend() }).is_ok()
            && self.is_served_by(heap.status().usage.total, |block, layout| {
                // SAFETY: the block is live, and its slot gets what this returns.
                unsafe {
                    match (block, layout) {
                        (None, layout) => heap.alloc_raw(layout?).ok(),
                        (Some(block), Some(layout)) => heap.realloc_raw(block, layout).ok(),
                        (Some(block), None) => heap.free_raw(block).err().and(Some(block)),
                    }
                }
            })
    }

    fn on_set<D: Declaration>(mut self, _: Set<D>) -> bool {
        static IN_USE: Mutex<()> = Mutex::new(());
        let _turn = IN_USE.lock().unwrap_or_else(PoisonError::into_inner);
        // SAFETY: the set is only used here, under the mutex. It forgets the last replay's memory before
        // any call could use that.
        let region = unsafe {
            Set::<D>::__restart();
            self.lend()
        };
        let total_bytes = || Set::<D>::status().heap.map_or(0, |heap| heap.total);
        Set::<D>::add_region(region).is_ok()
            && self.is_served_by(total_bytes(), |block, layout| {
                // SAFETY: the block is live, and its slot gets what this returns.
                unsafe {
                    match (block, layout) {
                        (None, layout) => Set::<D>::alloc_raw(layout?).ok(),
                        (Some(block), Some(layout)) => Set::<D>::realloc_raw(block, layout).ok(),
                        (Some(block), None) => Set::<D>::free_raw(block).err().and(Some(block)),
                    }
                }
            })
    }

    /// `call` takes, resizes or frees: it gets the live block if there is one, and any new layout.
    fn is_served_by(
        &self,
        total_bytes: usize,
        call: impl Fn(Option<NonNull<u8>>, Option<Layout>) -> Option<NonNull<u8>>,
    ) -> bool {
        let declared_bytes =
            self.outline.arena_bytes - granule(self.outline.options.is_coded) as usize;
        assert_eq!(total_bytes, declared_bytes, "the replayed heap's size is off");
        let mut blocks: Vec<Option<NonNull<u8>>> = Vec::new();
        self.calls.iter().all(|&next| {
            let (slot, layout) = match next {
                HeapCall::Alloc { slot, size, align } | HeapCall::Resize { slot, size, align } => {
                    let Some(layout) = layout_in_lines(size, align, self.outline) else {
                        return false;
                    };
                    (slot as usize, Some(layout))
                }
                HeapCall::Free { slot } => (slot as usize, None),
                HeapCall::Reset => unreachable!("the calls were split here"),
            };
            blocks.resize(blocks.len().max(slot + 1), None);
            blocks[slot] = call(blocks[slot], layout);
            blocks[slot].is_some() == layout.is_some()
        })
    }
}
