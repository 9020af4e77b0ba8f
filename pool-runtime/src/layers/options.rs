//! What the macro tells the layers.

#![allow(missing_docs, reason = "only the macro's expansion uses it")]

use core::{alloc::Layout, ptr::NonNull};

use super::debug::DebugOptions;
use crate::{
    Event, Record,
    report::fault::StackSource,
    set::{Declaration, state_at},
};

/// # Safety
///
/// Each `_AT` is `None`, or the words of state that the layers inside that one have. `AccountLayer` has the
/// `account_words` for `ACCOUNTS` and `HAS_TASKS`, and the set then has its margins.
pub unsafe trait LayerOptions: Declaration {
    /// These layers serve calls from outside the stack, which must find their states.
    const SCOPES_AT: Option<usize>;
    const DEBUG_AT: Option<usize>;
    const RECORDER_AT: Option<usize>;
    const ACCOUNTS_AT: Option<usize>;

    /// With `Other` as the last, or none at all.
    const ACCOUNTS: &'static [AccountSpec];
    /// Whether there is the option `context`.
    const HAS_TASKS: bool;

    const DEBUGS: bool = Self::DEBUG_AT.is_some();
    const DEBUG: DebugOptions;
    /// One static, so that equal faults have equal bits.
    const STACK_SOURCE: Option<&'static StackSource>;
    const WIPES: bool;
    /// Under `debug`, the pattern is what wipes a freed block.
    const FILLS: bool = Self::DEBUG.fill || Self::WIPES;
    const RECORDED: Option<Recorded>;

    /// What the function of the option `context` gives.
    fn task() -> Option<usize>;
    fn on_event(event: Event);
    fn record(record: Record);
    fn reclaim(wanted: Layout) -> bool;
}

#[derive(Clone, Copy)]
pub struct AccountSpec {
    pub name: &'static str,
    pub limit: u32,
}

impl AccountSpec {
    pub const NO_LIMIT: u32 = u32::MAX;
}

/// What only the first line of a recorded run needs to know.
#[derive(Clone, Copy)]
pub struct Recorded {
    pub module: &'static str,
    pub has_section: bool,
    pub has_lock: bool,
    pub has_c_api: bool,
    pub has_hook: bool,
    pub reclaims: bool,
}

/// Where a layer's state is, if the layer is on.
pub(super) const fn find_state<D: Declaration, State>(at: Option<usize>) -> Option<NonNull<State>> {
    match at {
        Some(words) => Some(state_at::<D, State>(words)),
        None => None,
    }
}
