//! `debug`: an origin and two guards for each live block, and a rest and a pattern for each freed one.
//!
//! It asks the core for larger blocks, and puts the user's inside. Its bookkeeping is always coded, so a
//! class's tags say which blocks are free. These modules are **trusted**, and keep these invariants:
//!
//! 1. Headers, guards, maps and the table of stacks are touched only under the lock. The exception is the
//!    header of an *idle* block: one that a call is handing out or freeing, and that no check looks into.
//! 2. A block's bytes are read as freed only while it is on its pool's list or in the quarantine.
//! 3. What an overrun can reach is checked before it is used, and is never followed as a pointer
//!    without that.

// What is kept.
mod options;
mod stack_table;

mod state;

mod origin;

mod block;
mod findings;

mod map;

// Finding blocks, and the bugs in them.
mod parts;

mod inspect;

mod quarantine;
mod walk;

// The calls.
mod figures;

mod supplier;

mod allocate;
mod free;

mod resize;

mod layer;
mod listing;
mod live;
mod lock;

#[cfg(feature = "inspect")]
mod dumped;

#[cfg(feature = "inspect")]
pub(crate) use self::dumped::{DebugBuild, DumpedDebug};
pub(super) use self::origin::{recorded_caller, recorded_stack};
pub use self::{
    findings::stack_source,
    layer::DebugLayer,
    live::{Live, LiveBlock, Mark},
    lock::CheckedLock,
    options::{
        DebugOptions, MAX_STACK_TABLE_BYTES, checked_frames, checked_stack_table, debug_margins,
        default_frames,
    },
    state::debug_state_bytes,
    supplier::RestingSupplier,
};
