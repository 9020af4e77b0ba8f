//! Resizing or sealing a live block where it is. Its guard is checked first, and is off until the resize ends.

use core::{alloc::Layout, ptr::NonNull};

use super::{
    block::{Block, Guard, Label},
    free::fill_and_rest,
    inspect::Home,
    map::{GRANULE_BYTES, HeapBlock, Marking},
    options::GUARD_BYTES,
    origin::{Origins, Trace},
    quarantine::growing_in_place,
};
use crate::{
    FreeError,
    heap::{Resized, block_bytes},
    layers::options::LayerOptions,
    owner::{Locked, lock},
    report::caller::CallerSlot,
    set::{Class, Layer, Set},
};

/// # Safety
///
/// As for `Layer::resize_in_place`.
pub(super) unsafe fn resize<D: LayerOptions, Inner: Layer<D>>(
    address: usize,
    layout: Layout,
) -> Result<Resized, FreeError> {
    let is_aligned = address.is_multiple_of(layout.align());
    // Under `align`, the last bytes of a heap block may share a line with the next header.
    let room = |block: Block, home| match home {
        Home::Heap { .. } if Set::<D>::LINE_BYTES > 1 => ((block.capacity() + GUARD_BYTES)
            & !(Set::<D>::LINE_BYTES - 1))
            .checked_sub(GUARD_BYTES),
        _ => Some(block.capacity()),
    };
    let fits = |block, home: Home<D>| is_aligned && Some(layout.size()) <= room(block, home);
    let (block, home, label) = lock(Set::<D>::new(), |locked| {
        let (block, home, label) = locked.find(address)?;
        locked.check_guard(block, label);
        if fits(block, home) {
            block.set_header(Label {
                size: label.size.min(layout.size()),
                guard: Guard::OFF,
                ..label
            });
        }
        Ok::<_, FreeError>((block, home, label))
    })?;
    let on_heap = match home {
        Home::Heap { lead } if Set::<D>::HAS_HEAP => {
            Some(HeapBlock { block, lead, is_freed: false })
        }
        _ => None,
    };
    // SAFETY: the block is the caller's, and the bytes past the new size are given up.
    let new = unsafe {
        match on_heap {
            _ if fits(block, home) => {
                if const { D::FILLS } {
                    block.fill_from(layout.size());
                }
                on_heap.inspect(|&whole| shrink::<D, Inner>(whole, layout.size()));
                Some(block.start())
            }
            Some(whole) if is_aligned && layout.align() <= whole.lead => {
                grow::<D, Inner>(whole, layout.size())
            }
            _ => None,
        }
    };
    Ok(Resized { old: block.start(), old_capacity: label.size, new })
}

fn outer_layout<D: LayerOptions>(size: usize, lead: usize) -> Option<Layout> {
    D::OUTLINE.options.margins.around(size, lead).and_then(Set::<D>::in_lines)
}

impl<D: LayerOptions> Locked<'_, Set<D>> {
    /// Gives a live block the header of the one that it was. The guard is off.
    fn relabel(self, old: Block, new: HeapBlock) -> Option<Label> {
        let label = Label { guard: Guard::OFF, ..self.label_of(old)? };
        self.spot_at(old.address())?.mark(Marking::None);
        new.write_extent();
        new.block.set_header(label);
        self.spot_at(new.block.address())?.mark(Marking::Block);
        Some(label)
    }
}

/// A tail that has room for a header goes to the quarantine, as a block of its own.
///
/// # Safety
///
/// The block is the caller's, its guard is off, and the bytes past `size` are given up.
unsafe fn shrink<D: LayerOptions, Inner: Layer<D>>(whole: HeapBlock, size: usize) {
    let Some(outer) = outer_layout::<D>(size, whole.lead) else { return };
    let (payload, kept_bytes) = (whole.payload(), block_bytes(true, outer.size()) as usize);
    let Some(tail_bytes @ 1..) = whole.bytes().checked_sub(kept_bytes) else { return };
    // SAFETY: both parts are whole granules of the caller's block, and each has room for its margins.
    unsafe {
        let kept = HeapBlock::new(payload, kept_bytes, whole.lead);
        let tail = Trace::of_free::<D>(D::Caller::on_stack(0)).with_origin::<D, _>(
            false,
            |locked, freed| {
                let taken = locked.relabel(whole.block, kept)?.origin;
                if tail_bytes == GRANULE_BYTES
                    || !locked.heap().try_split(payload.addr().get(), kept_bytes)
                {
                    return None;
                }
                let tail = HeapBlock {
                    is_freed: true,
                    ..HeapBlock::new(payload.add(kept_bytes), tail_bytes, GRANULE_BYTES)
                };
                tail.write_extent();
                tail.block.set_freed(Origins { taken, freed });
                locked.spot_at(tail.block.address())?.mark(Marking::Block);
                Some(tail)
            },
        );
        match tail {
            Some(tail) => fill_and_rest::<D>(tail),
            // If damage keeps the heap from taking the tail, it goes back with the block.
            None => _ = Inner::resize_in_place(payload, outer),
        }
    }
}

/// Where the block starts, if the heap had room beside it.
///
/// # Safety
///
/// The block is the caller's, who moves its bytes if it starts lower.
unsafe fn grow<D: LayerOptions, Inner: Layer<D>>(
    old: HeapBlock,
    size: usize,
) -> Option<NonNull<u8>> {
    let outer = outer_layout::<D>(size, old.lead)?;
    // SAFETY: the payload is live. One that grows downwards moves by at least its lead, so the new header lies
    // in front of the user's bytes. It may have more room than was asked for.
    unsafe {
        let payload =
            growing_in_place::<D, _>(|| Inner::resize_in_place(old.payload(), outer).ok()?.new)?;
        lock(Set::<D>::new(), |locked| {
            let bytes = locked.heap().surroundings(payload.addr().get()).map(|it| it.own);
            let new = HeapBlock::new(
                payload,
                bytes.unwrap_or(block_bytes(true, outer.size()) as usize),
                old.lead,
            );
            locked.relabel(old.block, new);
            Some(new.block.start())
        })
    }
}

/// Checks a declared block's guard, and lays it out anew for a value that is sealed or plain.
///
/// # Safety
///
/// The caller owns the block, and none of its units is sealed.
pub(super) unsafe fn set_sealed<D: LayerOptions>(class: Class<D>, index: u32, is_sealed: bool) {
    // SAFETY: the class has that block, with both margins.
    let block = unsafe { Block::new(class.block(index), class.block_size()) };
    lock(Set::<D>::new(), |locked| {
        if let Some(label) = locked.label_of(block) {
            locked.check_guard(block, label);
            block.set_label(Label {
                guard: if is_sealed { Guard::SEALED } else { Guard::ON },
                ..label
            });
        }
    });
}
