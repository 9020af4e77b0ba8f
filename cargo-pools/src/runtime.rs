//! All that depends on the insides of `pool-runtime`: what a set's statics take, and the real heap.

#![allow(unsafe_code, reason = "the heap's raw calls")]

use std::{alloc::Layout, mem::MaybeUninit, ptr::NonNull, slice};

use pool_runtime::{BestFit, FirstFit, Heap, NoEcc, Protection, Tlsf};

use crate::set::{Declaration, Fit, Options, PointerWidth};

/// `RAM_BYTES` of the declared set.
pub fn ram_bytes(declaration: &Declaration, width: PointerWidth) -> u64 {
    let Declaration { classes, heap_bytes, options } = declaration;
    let (ecc, class_count) = (options.has_ecc(), classes.len() as u64);
    let (address, granule) = (width as u64 / 8, u64::from(granule(options)));
    let link = if ecc { 4 * address } else { address };
    let arena = u64::from(heap_bytes.unwrap_or(0)) / granule * granule;

    let mut control = (3 * address + if ecc { 16 } else { 8 }).next_multiple_of(address);
    control += 16 * class_count;
    if ecc {
        let tags = classes.iter().map(|it| u64::from(it.size.div_ceil(128)) * u64::from(it.count));
        control += 8 + 2 * tags.sum::<u64>();
    }
    if heap_bytes.is_some() {
        control += link + 20;
    }
    if arena > 0 {
        control += 4 * u64::from(index_words(options, arena as u32));
    }
    if options.wait {
        control += link * class_count;
    }
    if options.max_chunks > 0 {
        let chunk = (link + 20).next_multiple_of(address) + 4;
        control += chunk * u64::from(options.max_chunks) + 4 + 8 * class_count;
    }

    let arena_align = if arena > 0 { granule } else { 1 };
    let align = classes.iter().map(|class| class.align).fold(options.size_step(), u32::max);
    let blocks: u64 = classes.iter().map(|class| class.bytes()).sum();
    let storage = blocks.next_multiple_of(arena_align) + arena;
    control.next_multiple_of(address) + storage.next_multiple_of(arena_align.max(align.into()))
}

/// A heap's sizes are multiples of this, and so is its arena's address.
fn granule(options: &Options) -> u32 {
    if options.has_ecc() { 16 } else { 8 }
}

fn index_words(options: &Options, arena_bytes: u32) -> u32 {
    let (ecc, granule) = (options.has_ecc(), granule(options));
    let bin_of = |size: u32| {
        let doublings = (size / granule).max(8).ilog2() - 3;
        ((size / granule) >> doublings) + 8 * doublings
    };
    let of_fit = match options.fit {
        Fit::Tlsf => {
            let last_bin = bin_of(arena_bytes - granule);
            let maps = last_bin / if ecc { 16 } else { 32 } + 1;
            maps + last_bin + 1 - bin_of(16) + u32::from(ecc || maps > 2)
        }
        Fit::Best => 3,
        Fit::First => 1,
    };
    of_fit + if ecc { 4 } else { 1 }
}

/// About what a request takes from the heap. It only steers the search.
pub(crate) fn heap_block_bytes(size: u32, options: &Options) -> u32 {
    (size.next_multiple_of(options.size_step()) + 4).next_multiple_of(granule(options)).max(16)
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

/// Whether a set's `heap = arena_bytes` serves every call, wherever the linker puts it.
pub fn heap_serves(arena_bytes: u32, options: &Options, calls: &[HeapCall]) -> bool {
    /// Where an alignment allows more places than this, they are sampled evenly.
    const MAX_PLACES: u32 = 16;
    let replay = match (options.fit, options.has_ecc()) {
        (Fit::Tlsf, true) => replay::<Tlsf, pool_runtime::Ecc>,
        (Fit::Best, true) => replay::<BestFit, pool_runtime::Ecc>,
        (Fit::First, true) => replay::<FirstFit, pool_runtime::Ecc>,
        (Fit::Tlsf, false) => replay::<Tlsf, NoEcc>,
        (Fit::Best, false) => replay::<BestFit, NoEcc>,
        (Fit::First, false) => replay::<FirstFit, NoEcc>,
    };
    let granule = granule(options);
    let aligns = calls.iter().map(|call| match *call {
        HeapCall::Alloc { align, .. } | HeapCall::Resize { align, .. } => align,
        HeapCall::Free { .. } | HeapCall::Reset => 1,
    });
    let arena_align = granule.max(options.size_step());
    let period = aligns.fold(arena_align, u32::max);
    let arena_bytes = arena_bytes / granule * granule;
    // An added region starts with its own bookkeeping, which a declared arena has elsewhere.
    let lead_with = |lead: u32| {
        let link = size_of::<usize>() as u32 * if options.has_ecc() { 4 } else { 1 };
        (link + 8 + 4 * index_words(options, arena_bytes + lead)).next_multiple_of(granule)
    };
    let lead = (0..4).fold(0, |lead, _| lead_with(lead));
    let region_bytes = (lead + arena_bytes) as usize;
    let mut buffer = Vec::<u8>::with_capacity(region_bytes + 2 * period as usize);
    let memory = buffer.spare_capacity_mut();
    let first = memory.as_ptr().addr().wrapping_add(lead as usize).wrapping_neg() % period as usize;
    (0..period).step_by(arena_align.max(period / MAX_PLACES) as usize).all(|offset| {
        let region = &mut memory[first + offset as usize..][..region_bytes];
        calls.split(|call| matches!(call, HeapCall::Reset)).all(|calls| {
            calls.is_empty() || replay(region, arena_bytes - granule, options, calls).is_some()
        })
    })
}

fn replay<F: pool_runtime::Fit, P: Protection>(
    region: &mut [MaybeUninit<u8>],
    total_bytes: u32,
    options: &Options,
    calls: &[HeapCall],
) -> Option<()> {
    let heap = Heap::<F, P>::new("replay");
    // SAFETY: only `heap` keeps the reference, and it is gone before the borrow of `region` ends.
    let region = unsafe { slice::from_raw_parts_mut(region.as_mut_ptr(), region.len()) };
    heap.add_region(region).ok()?;
    assert_eq!(heap.status().usage.total, total_bytes as usize, "the replayed heap's size is off");
    let line = options.align.unwrap_or(1);
    let layout = |size: u32, align: u32| {
        let size = if line > 1 { size.max(1).next_multiple_of(line) } else { size };
        Layout::from_size_align(size as usize, align.max(line) as usize).ok()
    };
    let mut blocks: Vec<Option<NonNull<u8>>> = Vec::new();
    for &call in calls {
        match call {
            HeapCall::Alloc { slot, size, align } => {
                blocks.resize(blocks.len().max(slot as usize + 1), None);
                blocks[slot as usize] = Some(heap.alloc_raw(layout(size, align)?).ok()?);
            }
            HeapCall::Resize { slot, size, align } => {
                let block = blocks.get_mut(slot as usize)?;
                // SAFETY: a slot holds a live block of this heap, which is taken out here.
                *block =
                    Some(unsafe { heap.realloc_raw(block.take()?, layout(size, align)?) }.ok()?);
            }
            HeapCall::Free { slot } => {
                // SAFETY: as above.
                unsafe { heap.free_raw(blocks.get_mut(slot as usize)?.take()?) }.ok()?;
            }
            HeapCall::Reset => unreachable!("the calls were split here"),
        }
    }
    Some(())
}
