//! On Linux, code keeps no frame pointer. The system's unwinder reads tables instead, and allocates nothing.

use core::ffi::{c_int, c_void};

use super::Entry;

const GO_ON: c_int = 0;
const STOP: c_int = 5;

unsafe extern "C" {
    fn _Unwind_Backtrace(
        on_frame: unsafe extern "C" fn(*mut c_void, *mut c_void) -> c_int,
        state: *mut c_void,
    ) -> c_int;
    fn _Unwind_GetIP(frame: *mut c_void) -> usize;
    /// During a backtrace, this is the frame's own stack pointer.
    fn _Unwind_GetCFA(frame: *mut c_void) -> usize;
}

struct Walk<F> {
    entry: Entry,
    /// The latest frame that is not above the entry's.
    own: Option<usize>,
    visit: F,
}

/// # Safety
///
/// `frame` is the unwinder's, and `state` is a `Walk<F>` that nothing else uses.
unsafe extern "C" fn on_frame<F: FnMut(usize) -> bool>(
    frame: *mut c_void,
    state: *mut c_void,
) -> c_int {
    // SAFETY: both are as this function asks.
    let (address, stack, walk) =
        unsafe { (_Unwind_GetIP(frame), _Unwind_GetCFA(frame), &mut *state.cast::<Walk<F>>()) };
    if stack <= walk.entry.frame.get() {
        walk.own = Some(address);
        return GO_ON;
    }
    let goes_on = walk.own.take().is_none_or(&mut walk.visit) && address != 0;
    if goes_on && (walk.visit)(address) { GO_ON } else { STOP }
}

pub(crate) fn walk<F: FnMut(usize) -> bool>(
    entry: Entry,
    _: impl FnOnce(usize) -> Option<usize>,
    visit: F,
) {
    let mut walk = Walk { entry, own: None, visit };
    // SAFETY: the callback gets the state that it asks for.
    unsafe { _Unwind_Backtrace(on_frame::<F>, (&raw mut walk).cast()) };
}
