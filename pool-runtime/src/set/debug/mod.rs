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

mod state;

mod header;

mod freed;
mod guard;

mod found;
mod walk;

mod take;

mod change;

mod callers;
mod live;
mod lock;

pub(super) use callers::caller_of;
pub(crate) use change::set_sealed;
pub(super) use change::{free, resize};
pub(super) use found::size_of_block;
pub(super) use freed::forget_heap;
pub use live::{Live, LiveBlock, Mark};
pub use lock::CheckedLock;
pub(super) use state::{DebugState, add_callers, bugs_found};
pub(super) use take::{allocate, allocate_chunk_if, open_stride, settle, take_stride};
pub(super) use walk::{check, check_chunk, scrub};
