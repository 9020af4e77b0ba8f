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
    __private::{Declaration, Outline},
    BestFit, Ecc, FirstFit, Heap, NoEcc, Protection, Set, Tlsf, fault_injection, memory_pools,
};

use super::{granule, link_bytes, ram::heap_outline};
use crate::set::{Fit, Options};

// Only a set has `debug`, under which the heap places blocks in another way.
#[memory_pools(heap = 0, debug = true)]
mod debug_tlsf {}

#[memory_pools(heap = 0, debug = true, fit = first)]
mod debug_first_fit {}

/// What to ask of a heap with no `align`, so that it takes what one with these options would.
fn layout_in_lines(size: u32, align: u32, grain: u32, options: &Options) -> (u32, u32) {
    let line = options.align.unwrap_or(1);
    let (align, margins) = (align.max(line), margin_bytes(align, options));
    let size =
        if line > 1 { (size + margins).max(1).next_multiple_of(line) - margins } else { size };
    if grain == granule(options) {
        (size, align)
    } else {
        (size + grain - 4, if align > grain { align } else { 1 })
    }
}

/// What `debug` puts around a request: a header in front, and a guard behind.
fn margin_bytes(align: u32, options: &Options) -> u32 {
    match align.max(options.size_step()) {
        _ if !options.debug => 0,
        4 => 12 + 4,
        align => align.max(16) + 4,
    }
}

/// About what a request takes from the heap. It only steers the search.
pub(crate) fn heap_block_bytes(size: u32, align: u32, options: &Options) -> u32 {
    let payload = (size + margin_bytes(align, options)).next_multiple_of(options.size_step());
    (payload + 4).next_multiple_of(granule(options)).max(16)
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

/// The bytes that an added region has in front of its blocks, and in all.
fn region_for(arena_bytes: u32, options: &Options) -> (usize, usize) {
    // It starts with its own bookkeeping, which a declared arena has elsewhere.
    let descriptor = link_bytes(options, size_of::<usize>() as u64) as u32 + 8;
    let unaligned = Options { align: None, ..*options };
    let lead_with = |lead: u32| {
        let index = 4 * heap_outline(arena_bytes + lead, &unaligned).arena_words as u32;
        (descriptor + index).next_multiple_of(granule(options))
    };
    let lead = (0..4).fold(0, |lead, _| lead_with(lead)) as usize;
    let bytes = lead + arena_bytes as usize;
    // A 64th of the whole, and one byte, is set aside for the shadow.
    (lead, if options.debug { bytes + 1 + (bytes + 1) / 63 } else { bytes })
}

/// Whether a set's `heap = arena_bytes` serves every call, wherever the linker puts it.
pub fn heap_serves(arena_bytes: u32, options: &Options, calls: &[HeapCall]) -> bool {
    /// Where an alignment allows more places than this, they are sampled evenly.
    const MAX_PLACES: u32 = 16;
    let replay: fn(Replay<'_>) -> bool = match (options.actual_fit(), options.is_coded()) {
        (Fit::First, _) if options.debug => |it| it.on_set(debug_first_fit::Pools::new()),
        _ if options.debug => |it| it.on_set(debug_tlsf::Pools::new()),
        (Fit::Tlsf, true) => |it| it.on_heap::<Tlsf, Ecc>(),
        (Fit::Best, true) => |it| it.on_heap::<BestFit, Ecc>(),
        (Fit::First, true) => |it| it.on_heap::<FirstFit, Ecc>(),
        (Fit::Tlsf, false) => |it| it.on_heap::<Tlsf, NoEcc>(),
        (Fit::Best, false) => |it| it.on_heap::<BestFit, NoEcc>(),
        (Fit::First, false) => |it| it.on_heap::<FirstFit, NoEcc>(),
    };
    let granule = granule(options);
    let aligns = calls.iter().map(|call| match *call {
        HeapCall::Alloc { align, .. } | HeapCall::Resize { align, .. } => align,
        HeapCall::Free { .. } | HeapCall::Reset => 1,
    });
    let arena_align = granule.max(options.size_step());
    let period = aligns.fold(arena_align, u32::max);
    let Outline { arena_bytes, grain_bytes, .. } = heap_outline(arena_bytes, options);
    if arena_bytes == 0 {
        return calls.iter().all(|call| matches!(call, HeapCall::Reset));
    }
    let arena_bytes = arena_bytes as u32;
    let (lead, region_bytes) = region_for(arena_bytes, options);
    let total_bytes = (arena_bytes - granule) as usize;
    let mut buffer = Vec::<u8>::with_capacity(region_bytes + 2 * period as usize);
    let memory = buffer.spare_capacity_mut();
    let skipped = grain_bytes - granule as usize;
    let first = skipped.wrapping_sub(memory.as_ptr().addr() + lead) % period as usize;
    (0..period).step_by(arena_align.max(period / MAX_PLACES) as usize).all(|offset| {
        let region = &mut memory[first + offset as usize..][..region_bytes];
        calls
            .split(|call| matches!(call, HeapCall::Reset))
            .all(|calls| calls.is_empty() || replay(Replay { region, total_bytes, options, calls }))
    })
}

/// Calls with no reset among them, and the memory for a new heap to serve them from.
struct Replay<'a> {
    region: &'a mut [MaybeUninit<u8>],
    /// What the declared heap's status would give.
    total_bytes: usize,
    options: &'a Options,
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
        let control = fault_injection::control::<Set<D>>();
        // SAFETY: the set is only used here, under the mutex. Zeros are its state at start-up, so it
        // forgets the last replay's memory before any call could use that.
        let region = unsafe {
            control.cast::<u8>().write_bytes(0, control.len());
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
        assert_eq!(total_bytes, self.total_bytes, "the replayed heap's size is off");
        let grain = heap_outline(0, self.options).grain_bytes as u32;
        let mut blocks: Vec<Option<NonNull<u8>>> = Vec::new();
        self.calls.iter().all(|&next| {
            let (slot, layout) = match next {
                HeapCall::Alloc { slot, size, align } | HeapCall::Resize { slot, size, align } => {
                    let (size, align) = layout_in_lines(size, align, grain, self.options);
                    let Ok(layout) = Layout::from_size_align(size as usize, align as usize) else {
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
