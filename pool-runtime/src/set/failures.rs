//! Refusing a request on purpose, for `fault_injection`.

use core::{
    cell::Cell,
    ptr::NonNull,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

use super::{Declaration, Layer, Purpose, Request, Set, search};
use crate::{heap::Shortage, owner::lock};

/// Whether the set was ever told to fail. If it never is, the optimiser sees that this stays clear.
#[inline(always)]
pub(super) fn was_ever_told<D: Declaration>() -> &'static AtomicBool {
    // SAFETY: the static starts as zeros, and is only used as this.
    unsafe { D::MAY_FAIL.cast().as_ref() }
}

/// Runs `f` under the lock, on which request from now on is to be refused. 0 is none.
fn with_countdown<D: Declaration, R>(f: impl FnOnce(&Cell<usize>) -> R) -> R {
    // SAFETY: the static is a word that starts as 0, and the set's lock guards it.
    lock(Set::<D>::new(), |_| f(unsafe { D::COUNTDOWN.cast().as_ref() }))
}

/// Returns what was left of the last countdown.
pub(crate) fn set_countdown<D: Declaration>(requests: usize) -> usize {
    was_ever_told::<D>().store(true, Relaxed);
    with_countdown::<D, _>(|countdown| countdown.replace(requests))
}

#[cold]
#[inline(never)]
fn count_down<D: Declaration>(request: Request<D>) -> Option<Shortage> {
    // What follows a failed attempt is the request that is refused.
    let is_attempt = request.purpose == Purpose::Attempt;
    let is_due = with_countdown::<D, _>(|countdown| {
        let left = countdown.get();
        countdown.set(if left == 1 && is_attempt { 1 } else { left.saturating_sub(1) });
        left == 1
    });
    let could_fit =
        request.preferred.is_some() || (Set::<D>::HAS_HEAP && request.allowed.has_heap());
    let shortage = is_due.then_some(if could_fit { Shortage::Full } else { Shortage::TooLarge })?;
    if !is_attempt {
        search::refuse(request, request.layout.size(), shortage);
    }
    Some(shortage)
}

/// For a new block. `Some` is a refusal, which has been reported.
#[inline(always)]
pub(super) fn refuses<D: Declaration>(request: Request<D>) -> Option<Shortage> {
    if was_ever_told::<D>().load(Relaxed)
        && matches!(request.purpose, Purpose::New | Purpose::Attempt)
    {
        count_down(request)
    } else {
        None
    }
}

/// As `refuses`, for a resize of a block whose capacity says that it `grows`.
///
/// # Safety
///
/// As for `Layer::describe`.
#[inline(always)]
pub(crate) unsafe fn refuses_growth<D: Declaration>(
    block: NonNull<u8>,
    request: Request<D>,
    grows: impl FnOnce(usize) -> bool,
) -> Option<Shortage> {
    if was_ever_told::<D>().load(Relaxed)
        // SAFETY: the caller's promise is the same.
        && unsafe { D::Layers::describe(block) }.is_ok_and(|it| grows(it.capacity))
    {
        count_down(request)
    } else {
        None
    }
}
