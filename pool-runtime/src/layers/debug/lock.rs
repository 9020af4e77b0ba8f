//! A lock that notices when the one inside it lets two callers in.

use core::{
    marker::PhantomData,
    sync::atomic::{Ordering::Relaxed, Ordering::SeqCst, compiler_fence},
};

use super::{origin::Origins, state::DebugState};
use crate::{
    FaultKind, Lock,
    layers::options::{LayerOptions, find_state},
    owner::{Owner, lock},
    set::Set,
};

/// One flipped bit makes none of these.
pub(super) const LOCKED: u8 = 0xFF;
const SEEN: u8 = 0xF0;
const BEING_REPORTED: u8 = 0x0F;

/// The lock of a set with `debug`.
#[doc(hidden)]
pub struct CheckedLock<D, L>(PhantomData<fn(D, L)>);

/// An intruder leaves the log alone, as the caller that it interrupted may be writing to it.
#[cold]
#[inline(never)]
fn note_intrusion<D: LayerOptions>(state: &DebugState, is_intruder: bool) {
    match state.intrusion.load(Relaxed) {
        BEING_REPORTED => {}
        _ if is_intruder => state.intrusion.store(SEEN, Relaxed),
        SEEN => {
            let set = Set::<D>::new();
            state.intrusion.store(BEING_REPORTED, Relaxed);
            lock(set, |locked| {
                locked.report(FaultKind::BrokenLock, set.log().addr().get(), Origins::UNKNOWN)
            });
            state.intrusion.store(0, Relaxed);
        }
        _ => {}
    }
}

// SAFETY: it runs every closure inside `L`.
unsafe impl<D: LayerOptions, L: Lock> Lock for CheckedLock<D, L> {
    fn with<R>(f: impl FnOnce() -> R) -> R {
        Self::__with_address(0, f)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn __with_address<R>(address: usize, f: impl FnOnce() -> R) -> R {
        let Some(state) = (const { find_state::<D, DebugState>(D::DEBUG_AT) }) else {
            return L::__with_address(address, f);
        };
        // SAFETY: the state is static, and only its atomics are touched here.
        let state = unsafe { state.as_ref() };
        let (result, was_locked) = L::__with_address(
            address,
            #[cfg_attr(not(debug_assertions), inline(always))]
            || {
                let was_locked = state.is_locked.load(Relaxed);
                state.is_locked.store(LOCKED, Relaxed);
                compiler_fence(SeqCst);
                let result = f();
                compiler_fence(SeqCst);
                state.is_locked.store(0, Relaxed);
                (result, was_locked)
            },
        );
        if was_locked | state.intrusion.load(Relaxed) != 0 {
            note_intrusion::<D>(state, was_locked == LOCKED);
        }
        result
    }
}
