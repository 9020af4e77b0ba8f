//! `debug`, `wipe` and `reclaim`. Each test declares its own set, so they run in parallel.

#[macro_use]
#[path = "../../support/suite.rs"]
#[allow(dead_code, unused_macros, reason = "shared with the other suites")]
mod support;
#[path = "../../support/doubles.rs"]
#[allow(dead_code, reason = "shared with the other suites")]
mod doubles;
#[macro_use]
mod load;

mod callers;
mod contexts;
mod correct;
mod flips;
mod listing;
mod misuse;
mod planted;
mod quarantine;
mod reclaim;
mod refusals;
mod stacks;
mod wipe;
mod without_ecc;
