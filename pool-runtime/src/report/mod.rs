//! What the runtime tells its user, as plain types: errors, events, faults, records and figures.

pub(crate) mod caller;
pub(crate) mod error;
pub(crate) mod event;
pub(crate) mod fault;
pub(crate) mod piece;
pub(crate) mod record;
#[cfg(feature = "serde")]
pub(crate) mod serialize;
pub(crate) mod stack;
pub(crate) mod status;

use core::fmt;

/// Shows in hexadecimal, as a link map and a debugger have it.
pub(crate) struct Address(pub(crate) usize);

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#x}", self.0)
    }
}
