//! Handing a block out. It is taken, checked for the pattern, and only then given its label.

use core::ptr::NonNull;

use super::{
    block::{Block, Guard, Label},
    inspect::Home,
    map::{HeapBlock, Marking},
    origin::{Origin, Trace},
};
use crate::{
    heap::block_bytes,
    layers::options::LayerOptions,
    owner::{Locked, lock},
    platform::fill::fill,
    set::{Class, Request, Set},
};

/// The user's block in a new stride or payload, and whether it is on the heap. It is idle.
///
/// # Safety
///
/// The memory is from `RestingSupplier`, for this request.
#[inline(always)]
pub(super) unsafe fn open<D: LayerOptions>(
    memory: NonNull<u8>,
    request: &Request<D>,
) -> (Block, bool) {
    let address = memory.addr().get();
    let class = match request.preferred {
        Some(class) if class.holds(address) => Some(class),
        Some(_) => class_of::<D>(address),
        None => None,
    };
    // SAFETY: the memory is the caller's, and has room for the margins.
    unsafe {
        let block = if let Some(class) = class {
            let block = Block::in_stride(memory, class.block_size());
            if const { D::FILLS } && block.was_written(0..block.capacity()) {
                lock(Set::<D>::new(), |locked| locked.report_write(block));
            }
            block
        } else {
            let lead = Set::<D>::heap_lead(request.layout.align());
            let outer = Set::<D>::heap_layout(request.layout).unwrap_unchecked();
            let block = HeapBlock::new(memory, block_bytes(true, outer.size()) as usize, lead);
            block.write_extent();
            block.block
        };
        if const { D::WIPES } {
            fill(block.start(), block.capacity(), 0);
        }
        (block, class.is_none())
    }
}

#[inline(never)]
fn class_of<D: LayerOptions>(address: usize) -> Option<Class<D>> {
    Set::<D>::with_pool(address, |_, class, _| class)
}

impl<D: LayerOptions> Locked<'_, Set<D>> {
    #[inline(always)]
    fn next_serial(self) -> u32 {
        self.debug().next_serial.replace(self.debug().next_serial.get().wrapping_add(1))
    }

    #[inline(always)]
    fn hand_out(self, block: Block, is_on_heap: bool, label: Label) {
        block.set_label(label);
        if Set::<D>::HAS_HEAP && is_on_heap {
            if let Some(spot) = self.spot_at(block.address()) {
                spot.mark(Marking::Block);
            }
            self.note_heap_peak();
        }
        self.look_into_damage();
    }

    #[inline(always)]
    fn hand_out_new(self, block: Block, is_on_heap: bool, origin: Origin, size: usize) {
        self.hand_out(
            block,
            is_on_heap,
            Label { origin, serial: self.next_serial(), size, guard: Guard::ON },
        );
    }
}

/// Makes a block from `open` live.
#[inline(never)]
pub(super) fn label_new<D: LayerOptions>(
    block: Block,
    is_on_heap: bool,
    size: usize,
    caller: D::Caller,
) {
    #[cold]
    #[inline(never)]
    fn with_new_stack<D: LayerOptions>(trace: Trace, block: Block, is_on_heap: bool, size: usize) {
        trace.with_origin::<D, _>(true, |locked, origin| {
            locked.hand_out_new(block, is_on_heap, origin, size)
        });
    }
    let trace = Trace::of_request::<D>(caller);
    let labelled = lock(
        Set::<D>::new(),
        #[cfg_attr(not(debug_assertions), inline(always))]
        |locked| {
            locked.hand_out_new(block, is_on_heap, trace.origin(locked, true)?, size);
            Some(())
        },
    );
    if labelled.is_none() {
        with_new_stack::<D>(trace, block, is_on_heap, size);
    }
}

/// Gives the block at `address` its new size and its guard. It was resized in place, or is from `open` and takes
/// the place of the one at `old_address`. It keeps its serial, and a line rather than a stack.
pub(super) fn label_resized<D: LayerOptions>(
    old_address: usize,
    address: usize,
    request: &Request<D>,
) {
    Trace::of_request::<D>(request.caller).with_origin::<D, _>(true, |locked, new_origin| {
        let old = locked.find(old_address).ok().map(|(.., label)| label);
        let old_origin = old.map_or(Origin::UNKNOWN, |old| old.origin);
        let is_better =
            new_origin.is_line() || (new_origin.stack_id() != 0 && !old_origin.is_line());
        let (origin, unused) =
            if is_better { (new_origin, old_origin) } else { (old_origin, new_origin) };
        if old_address != address {
            // The old block's free releases its origin.
            locked.retain(old_origin);
        }
        locked.release(unused);
        let serial = old.map_or_else(|| locked.next_serial(), |old| old.serial);
        let label = Label { origin, serial, size: request.layout.size(), guard: Guard::ON };
        let on_heap = || if Set::<D>::HAS_HEAP { locked.spot_at(address)?.block() } else { None };
        match locked.locate_in_class(address) {
            Some(Ok((block, Home::Class(_)))) => locked.hand_out(block, false, label),
            Some(_) => {}
            None => on_heap().into_iter().for_each(|it| locked.hand_out(it.block, true, label)),
        }
    });
}
