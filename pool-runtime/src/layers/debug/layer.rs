//! Where `debug` joins a set's calls.

use core::{alloc::Layout, marker::PhantomData, ptr::NonNull};

use super::{
    allocate, free, inspect::Home, map, origin::Origins, quarantine, resize, state::DebugState,
    walk,
};
use crate::{
    Fault, FreeError,
    heap::{Resized, Shortage},
    layers::options::LayerOptions,
    owner::{Locked, lock},
    report::status::Faults,
    scrub::Scrubber,
    set::{BlockInfo, Class, FreeHint, Layer, Notice, Purpose, Request, Room, Set},
};

/// The layers inside it see a block with its margins, and those around it see the user's bytes.
#[doc(hidden)]
pub struct DebugLayer<Inner>(PhantomData<Inner>);

// SAFETY: each block lies between the margins of one from `Inner`. The state is made of cells of integers.
unsafe impl<D: LayerOptions, Inner: Layer<D>> Layer<D> for DebugLayer<Inner> {
    type Inner = Inner;
    type State = DebugState;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn allocate(request: Request<D>) -> Result<NonNull<u8>, Shortage> {
        // SAFETY: the memory is new, and is from `RestingSupplier` for this request.
        let (block, is_on_heap) = unsafe { allocate::open(Inner::allocate(request)?, &request) };
        if request.purpose != Purpose::Move {
            allocate::label_new::<D>(block, is_on_heap, request.layout.size(), request.caller);
        }
        Ok(block.start())
    }

    #[inline(never)]
    unsafe fn free(
        block: NonNull<u8>,
        hint: FreeHint<D>,
        caller: D::Caller,
    ) -> Result<(), FreeError> {
        // SAFETY: the block is given up, and the hint is true.
        unsafe { free::free::<D, Inner>(block.addr().get(), hint, caller) }
    }

    unsafe fn describe(block: NonNull<u8>) -> Result<BlockInfo<D>, FreeError> {
        let (block, home, label) = lock(Set::<D>::new(), |locked| locked.find(block.addr().get()))?;
        let class = if let Home::Class(class) = home { Some(class) } else { None };
        Ok(BlockInfo { start: block.start(), capacity: label.size, class })
    }

    unsafe fn resize_in_place(block: NonNull<u8>, layout: Layout) -> Result<Resized, FreeError> {
        // SAFETY: the caller gives up the bytes past the new size.
        unsafe { resize::resize::<D, Inner>(block.addr().get(), layout) }
    }

    unsafe fn finish_resize(origin: Resized, block: NonNull<u8>, request: Request<D>) {
        let labelled = origin.new.unwrap_or(origin.old);
        allocate::label_resized(labelled.addr().get(), block.addr().get(), &request);
        // SAFETY: the bytes have been copied, so the old block is given up.
        unsafe { Inner::finish_resize(origin, block, request) };
    }

    /// A request has emptied the quarantine already, but another caller may have freed a block since.
    fn make_room(wanted: Layout) -> Room {
        match Inner::make_room(wanted) {
            Room::NotAsked if Set::<D>::HAS_HEAP && quarantine::release_all::<D>() => Room::Spent,
            room => room,
        }
    }

    #[inline(always)]
    fn notify(notice: Notice<D>) {
        match notice {
            Notice::ChunkEmptied { slot } => walk::check_chunk::<D>(slot),
            Notice::Refused { .. } => lock(Set::<D>::new(), |locked| locked.look_into_damage()),
            Notice::FreedAgain { address } => lock(Set::<D>::new(), |locked| {
                locked.add_finding(address, locked.origins_at(address).unwrap_or(Origins::UNKNOWN));
            }),
            Notice::RegionAdded { .. } => {
                let all: usize = Set::<D>::extents().map(|it| it.blocks().len()).sum();
                let added = all.saturating_sub(quarantine::arena_block_bytes::<D>());
                lock(Set::<D>::new(), |locked| locked.debug().quarantine.added_bytes.set(added));
            }
            _ => {}
        }
        Inner::notify(notice);
    }

    unsafe fn set_sealed(class: Class<D>, index: u32, is_sealed: bool) {
        // SAFETY: the caller owns the block, and none of its units is sealed.
        unsafe {
            resize::set_sealed(class, index, is_sealed);
            Inner::set_sealed(class, index, is_sealed);
        }
    }

    unsafe fn reset() {
        // SAFETY: every block is given up, and no other call is running.
        unsafe {
            Inner::reset();
            map::clear_maps::<D>();
        }
        lock(Set::<D>::new(), |locked| {
            locked.debug().quarantine.reset();
            locked.stack_table().inspect(|table| table.release_all());
            locked.retain_findings();
        });
    }

    fn check() -> Result<(), Fault> {
        walk::check::<D>()?;
        Inner::check()
    }

    fn scrub(scrubber: &mut Scrubber<Set<D>>) {
        // An overrun is named before a repair hides it.
        walk::scrub(scrubber);
        Inner::scrub(scrubber);
    }

    fn annotate(locked: Locked<'_, Set<D>>, faults: &mut Faults) {
        faults.memory_bugs = Some(Self::state(locked).bugs_found());
        locked.add_origins(&mut faults.recent);
        Inner::annotate(locked, faults);
    }
}
