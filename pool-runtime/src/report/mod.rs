//! What the runtime tells its user, as plain types: errors, events, faults, records and figures.

pub(crate) mod caller;
pub(crate) mod error;
pub(crate) mod event;
pub(crate) mod fault;
pub(crate) mod record;
pub(crate) mod status;
