//! The options that wrap a set's core. The macro nests those that are on, in this order:
//!
//! ```text
//! HookLayer<RecordLayer<ReclaimLayer<AccountLayer<WipeLayer<DebugLayer<ScopeLayer<Core>>>>>>>
//! ```
//!
//! Without `wipe` and `debug`, `AccountLayer` lies right around the core, where it is quickest.
//!
//! One that is off is absent from the type, so it costs nothing. `wipe` is the shortest to read.

pub(crate) mod options;

pub(crate) mod scopes;

pub(crate) mod debug;
pub(crate) mod reclaim;
pub(crate) mod wipe;

pub(crate) mod accounts;

pub(crate) mod hook;
pub(crate) mod recorder;
