//! Where `debug` joins a set's calls.

use core::{alloc::Layout, marker::PhantomData, ptr::NonNull};

use super::{callers::caller_of, change, found, freed, handout, state, walk};
use crate::{
    Fault, FreeError,
    heap::{Resized, Shortage},
    layers::options::LayerOptions,
    owner::Locked,
    report::status::Faults,
    scrub::Scrubber,
    set::{BlockInfo, Class, FreeHint, Layer, Notice, Purpose, Request, Set},
};

/// The layers inside it see a block with its margins, and those around it see the user's bytes.
#[doc(hidden)]
pub struct DebugLayer<Inner>(PhantomData<Inner>);

// SAFETY: each block lies between the margins of one from `Inner`. The state is made of cells of integers.
unsafe impl<D: LayerOptions, Inner: Layer<D>> Layer<D> for DebugLayer<Inner> {
    type Inner = Inner;
    type State = state::DebugState;

    fn allocate(request: Request<D>) -> Result<NonNull<u8>, Shortage> {
        // SAFETY: the memory is new, and is from `WatchedSupplier` for this layout.
        unsafe {
            let block = handout::open::<D>(Inner::allocate(request)?, request.layout);
            if request.purpose != Purpose::Move {
                handout::label::<D>(block, request.layout.size(), None, caller_of(request));
            }
            Ok(block)
        }
    }

    unsafe fn free(block: NonNull<u8>, hint: FreeHint<D>) -> Result<(), FreeError> {
        let hint = if hint.is_moved() { hint } else { FreeHint::Unknown };
        // SAFETY: the block is given up, and `close` returns the live memory that it lay in.
        unsafe {
            match change::close::<D>(block.addr()) {
                Ok(memory) => Inner::free(memory, hint),
                Err(error) => Err(Set::<D>::refuse_pointer(error, block.addr().get())),
            }
        }
    }

    unsafe fn describe(block: NonNull<u8>) -> Result<BlockInfo<D>, FreeError> {
        found::find::<D>(block.addr()).map(|found| found.info())
    }

    unsafe fn resize_in_place(block: NonNull<u8>, layout: Layout) -> Result<Resized, FreeError> {
        // SAFETY: the caller gives up the bytes past the new size.
        unsafe { change::resize::<D>(block.addr(), layout) }
    }

    unsafe fn finish_resize(origin: Resized, block: NonNull<u8>, request: Request<D>) {
        // SAFETY: both blocks are the caller's until `Inner` frees the old one.
        unsafe {
            let labelled = Some(origin.new.unwrap_or(origin.old));
            handout::label::<D>(block, request.layout.size(), labelled, caller_of(request));
            Inner::finish_resize(origin, block, request);
        }
    }

    #[inline(always)]
    fn notify(notice: Notice<D>) {
        if let Notice::ChunkEmptied { slot } = notice {
            walk::check_chunk::<D>(slot);
        }
        Inner::notify(notice);
    }

    unsafe fn set_sealed(class: Class<D>, index: u32, is_sealed: bool) {
        // SAFETY: the caller owns the block, and none of its units is sealed.
        unsafe {
            change::set_sealed(class, index, is_sealed);
            Inner::set_sealed(class, index, is_sealed);
        }
    }

    unsafe fn reset() {
        // SAFETY: every block is given up, and no other call is running.
        unsafe {
            Inner::reset();
            freed::forget_heap::<D>();
        }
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
        Self::state(locked).add_callers(&mut faults.recent);
        Inner::annotate(locked, faults);
    }
}
