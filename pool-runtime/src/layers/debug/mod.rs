//! `debug`: a header and a guard for each live block, and a pattern in each freed one.
//!
//! Its bookkeeping is always coded, so a class's tags say which blocks are free. The heap's shadow
//! says the same of its granules. These modules are **trusted**, and keep these invariants:
//!
//! 1. Headers, guards and the shadow are touched only under the lock.
//! 2. A block's bytes are read as freed only while its header, or the shadow, says that they hold the
//!    pattern. They are filled before that, and belong to no one until it ends.
//! 3. What an overrun can reach is checked before it is used, and is never followed as a pointer
//!    without that.

mod margins;
mod shadow;
mod state;

mod header;

mod freed;
mod guard;

mod found;
mod walk;

mod handout;

mod change;

mod callers;
mod layer;
mod live;
mod lock;

pub(super) use self::callers::caller_of;
pub use self::{
    handout::WatchedSupplier,
    layer::DebugLayer,
    live::{Live, LiveBlock, Mark},
    lock::CheckedLock,
    margins::DEBUG_MARGINS,
    state::debug_state_bytes,
};
