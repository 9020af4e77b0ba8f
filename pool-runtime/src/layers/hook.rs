//! `on_event`: telling the user's hook of each call and each fault, outside the lock.

use core::{marker::PhantomData, ptr::NonNull};

use scopeguard::ScopeGuard;

use super::{
    options::LayerOptions,
    scopes::{self, ScopeKind},
};
use crate::{
    Event, FreeError, HeapStatus,
    ecc::FaultLog,
    heap::{Resized, Shortage},
    owner::{Owner, lock},
    report::status::Faults,
    set::{Class, FreeHint, Layer, Notice, Purpose, Request, Set},
};

#[doc(hidden)]
pub struct HookLayer<Inner>(PhantomData<Inner>);

/// Tells the hook of the faults that it has not seen.
#[inline]
fn announce_faults<D: LayerOptions>() {
    #[cold]
    fn announce<D: LayerOptions>() {
        while let Some(fault) = lock(Set::<D>::new(), |locked| {
            let mut faults = Faults::default();
            faults.recent.push(locked.log().take_unannounced()?).ok()?;
            D::Layers::annotate(locked, &mut faults);
            faults.recent.pop()
        }) {
            D::on_event(Event::Fault(fault));
        }
    }
    // SAFETY: it is the set's log.
    if unsafe { FaultLog::may_have_unannounced(Set::<D>::new().log().as_ptr()) } {
        announce::<D>();
    }
}

fn announce_refusal<D: LayerOptions>(request: Request<D>, size: usize, shortage: Shortage) {
    // The hook may allocate, and be refused in turn.
    if scopes::innermost::<D>(ScopeKind::Refusal).is_some() {
        return;
    }
    scopes::enter::<D, _>(ScopeKind::Refusal, 0, || {
        if const { D::Layers::HAS_LIMITS } && shortage == Shortage::OverLimit {
            return D::on_event(Event::OverLimit { size });
        }
        let HeapStatus { free, largest_free, .. } =
            if Set::<D>::HAS_HEAP && request.allowed.has_heap() {
                Set::<D>::heap_status()
            } else {
                HeapStatus::default()
            };
        let (class, too_large) =
            (request.preferred.map(Class::name), shortage == Shortage::TooLarge);
        D::on_event(Event::Exhausted { class, size, too_large, free, largest_free });
    });
}

// SAFETY: it passes each call on.
unsafe impl<D: LayerOptions, Inner: Layer<D>> Layer<D> for HookLayer<Inner> {
    type Inner = Inner;
    type State = ();

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn allocate(request: Request<D>) -> Result<NonNull<u8>, Shortage> {
        let block = Inner::allocate(request)?;
        if request.purpose == Purpose::Move {
            return Ok(block);
        }
        let unseen = scopeguard::guard(block, |block| {
            // SAFETY: the hook has panicked, so the block is live and no one has seen it.
            _ = unsafe { Inner::free(block, FreeHint::Unknown, request.caller) };
        });
        announce_faults::<D>();
        D::on_event(Event::Alloc { address: block.addr().get(), size: request.layout.size() });
        Ok(ScopeGuard::into_inner(unseen))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn free(
        block: NonNull<u8>,
        hint: FreeHint<D>,
        caller: D::Caller,
    ) -> Result<(), FreeError> {
        // SAFETY: the block is given up, and the hint is true.
        unsafe {
            if hint.is_moved() {
                return Inner::free(block, hint, caller);
            }
            let size = Inner::describe(block).map_or(0, |info| info.capacity);
            Inner::free(block, hint, caller)?;
            announce_faults::<D>();
            D::on_event(Event::Free { address: block.addr().get(), size });
        }
        Ok(())
    }

    unsafe fn finish_resize(origin: Resized, block: NonNull<u8>, request: Request<D>) {
        // SAFETY: the bytes have been copied, so the old block is given up.
        unsafe { Inner::finish_resize(origin, block, request) };
        announce_faults::<D>();
        D::on_event(Event::Free { address: origin.old.addr().get(), size: origin.old_capacity });
        D::on_event(Event::Alloc { address: block.addr().get(), size: request.layout.size() });
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn notify(notice: Notice<D>) {
        Inner::notify(notice);
        match notice {
            Notice::Unlocked => announce_faults::<D>(),
            Notice::Refused { request, size, shortage } => {
                announce_faults::<D>();
                announce_refusal(request, size, shortage);
            }
            Notice::ChunkTaken(class) => D::on_event(Event::ChunkTaken { class: class.name() }),
            Notice::ChunkReturned(class) => {
                D::on_event(Event::ChunkReturned { class: class.name() })
            }
            _ => {}
        }
    }
}
