//! Freeing a block. It is made idle under the lock, so that a second free is refused, and filled outside it.
//!
//! The common case is a sound block of a class or the heap, freed from a known stack. It gives up with nothing
//! changed on anything else.

use super::{
    block::Block,
    inspect::{Home, Miss},
    map::{HeapBlock, Marking, Spot},
    options::HEADER_BYTES,
    origin::{Origins, Trace},
    quarantine::release_all,
};
use crate::{
    FreeError,
    layers::options::LayerOptions,
    owner::{Locked, lock},
    platform::hint::HAS_SHORTCUTS,
    set::{Class, FreeHint, Layer, Set},
};

/// What is left to do for a heap block that has been closed.
enum Closed {
    ToFill(HeapBlock),
    /// With whether a request is waiting for its room.
    Resting(bool),
}

impl<D: LayerOptions> Locked<'_, Set<D>> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn close_on_heap(self, spot: Spot<'_>, live: HeapBlock, origins: Origins) -> Closed {
        live.block.set_freed(origins);
        let freed = HeapBlock { is_freed: true, ..live };
        freed.write_extent();
        if const { D::FILLS } {
            Closed::ToFill(freed)
        } else {
            Closed::Resting(self.quarantine(spot, freed.bytes()))
        }
    }

    /// With no pattern to write, the block goes back to its class too.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn close_in_class_at_once(
        self,
        class: Class<D>,
        address: usize,
        trace: Trace,
    ) -> Option<Block> {
        let (pool, stride) = (class.pool(self), address.wrapping_sub(HEADER_BYTES));
        // SAFETY: under `debug` a class is a queue, and its strides have both margins. This one is given up.
        unsafe {
            let block = Block::in_stride(pool.used_block(stride)?, class.block_size());
            block.set_freed(trace.origins_of_free(self, block.origin_if_sound()?)?);
            if const { !D::FILLS } && pool.push(stride) {
                pool.requeue_first();
            }
            Some(block)
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn close_on_heap_at_once(self, address: usize, trace: Trace) -> Option<Closed> {
        let spot = self.spot_at(address)?;
        let live = spot.marked_block()?;
        let taken = if live.is_freed { None } else { live.block.origin_if_sound() }?;
        Some(self.close_on_heap(spot, live, trace.origins_of_free(self, taken)?))
    }
}

/// Fills a block that is marked, freed and idle, and puts it in the quarantine.
///
/// # Safety
///
/// Its owner has given it up.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) unsafe fn fill_and_rest<D: LayerOptions>(freed: HeapBlock) {
    if const { D::FILLS } {
        // SAFETY: the block is given up, and no check looks into it while it is idle.
        unsafe { freed.block.fill_from(0) };
    }
    let is_wanted = lock(
        Set::<D>::new(),
        #[cfg_attr(not(debug_assertions), inline(always))]
        |locked| matches!(locked.spot_at(freed.block.address()), Some(spot) if locked.quarantine(spot, freed.bytes())),
    );
    if is_wanted {
        release_all::<D>();
    }
}

/// # Safety
///
/// The block was just closed, and `hint` is true of its stride.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn finish_in_class<D: LayerOptions, Inner: Layer<D>>(
    block: Block,
    hint: FreeHint<D>,
    caller: D::Caller,
) -> Result<(), FreeError> {
    // SAFETY: the block is given up, and is idle. Its stride is live.
    unsafe {
        if const { D::FILLS } {
            block.fill_from(0);
        }
        Inner::free(block.header(), hint, caller)
    }
}

/// # Safety
///
/// The block was just closed.
#[cfg_attr(not(debug_assertions), inline(always))]
unsafe fn finish_on_heap<D: LayerOptions>(closed: Closed, hint: FreeHint<D>) {
    match closed {
        // SAFETY: the block is given up.
        Closed::ToFill(freed) => unsafe { fill_and_rest::<D>(freed) },
        Closed::Resting(true) => _ = release_all::<D>(),
        Closed::Resting(false) => {}
    }
    wake_waiters(hint);
}

/// A resize does that itself, once it is over.
#[inline(always)]
fn wake_waiters<D: LayerOptions>(hint: FreeHint<D>) {
    if Set::<D>::HAS_WAITERS && !hint.is_moved() {
        Set::<D>::wake_waiters();
    }
}

/// # Safety
///
/// As for `Layer::free`.
#[cold]
#[inline(never)]
unsafe fn free_or_refuse<D: LayerOptions, Inner: Layer<D>>(
    address: usize,
    trace: Trace,
    is_moved: bool,
    caller: D::Caller,
) -> Result<(), FreeError> {
    let closed = trace.with_origin::<D, _>(false, |locked, freed| match locked.find(address) {
        Ok((block, home, label)) => {
            locked.check_guard(block, label);
            locked.release(label.origin);
            let origins = Origins { taken: label.origin, freed };
            if let (Home::Heap { lead }, true) = (home, Set::<D>::HAS_HEAP) {
                let spot = locked.spot_at(address).ok_or(FreeError::NotABlock)?;
                return Ok(Err(locked.close_on_heap(
                    spot,
                    HeapBlock { block, lead, is_freed: false },
                    origins,
                )));
            }
            block.set_freed(origins);
            Ok(Ok(block))
        }
        Err(Miss::Lost) if Set::<D>::HAS_HEAP => {
            locked.spot_at(address).inspect(|spot| spot.mark(Marking::None));
            Ok(Err(Closed::Resting(false)))
        }
        Err(miss) => Err(FreeError::from(miss)),
    });
    let hint = if is_moved { FreeHint::Moved } else { FreeHint::Unknown };
    // SAFETY: the block was just closed.
    unsafe {
        match closed.map_err(|error| Set::<D>::refuse_pointer(error, address))? {
            Ok(block) => return finish_in_class::<D, Inner>(block, hint, caller),
            Err(closed) if Set::<D>::HAS_HEAP => finish_on_heap(closed, hint),
            Err(_) => {}
        }
    }
    Ok(())
}

/// # Safety
///
/// As for `Layer::free`.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) unsafe fn free<D: LayerOptions, Inner: Layer<D>>(
    address: usize,
    hint: FreeHint<D>,
    caller: D::Caller,
) -> Result<(), FreeError> {
    let trace = Trace::of_free::<D>(caller);
    if const { HAS_SHORTCUTS && !D::CLASSES.is_empty() }
        && let Some(class) = Class::<D>::holding(address)
    {
        let closed = lock(
            Set::<D>::new(),
            #[cfg_attr(not(debug_assertions), inline(always))]
            |locked| locked.close_in_class_at_once(class, address, trace),
        );
        match closed {
            Some(block) if D::FILLS => {
                // SAFETY: the block was just closed, and is a declared one.
                return unsafe {
                    finish_in_class::<D, Inner>(block, FreeHint::InClass(class), caller)
                };
            }
            Some(_) => {
                wake_waiters(hint);
                return Ok(());
            }
            None => {}
        }
    } else if const { HAS_SHORTCUTS && Set::<D>::HAS_HEAP } {
        // No block in a chunk is marked.
        let closed = lock(
            Set::<D>::new(),
            #[cfg_attr(not(debug_assertions), inline(always))]
            |locked| locked.close_on_heap_at_once(address, trace),
        );
        if let Some(closed) = closed {
            // SAFETY: the block was just closed.
            unsafe { finish_on_heap(closed, hint) };
            return Ok(());
        }
    }
    // SAFETY: the block is given up.
    unsafe { free_or_refuse::<D, Inner>(address, trace, hint.is_moved(), caller) }
}
