//! Flips, bursts and stray writes. Each test declares its own set, so they run in parallel.

#[macro_use]
#[path = "../../support/suite.rs"]
#[allow(dead_code, unused_macros, reason = "the suite uses the rest")]
mod support;

mod damage;

mod bursts;
mod ecc_bookkeeping;
mod ecc_values;
mod handles;
mod heap_damage;
mod large_heaps;
mod old_headers;
