//! Accounts, and the figures for telemetry.

#[macro_use]
#[allow(dead_code, unused_macros, unused_imports, reason = "the suite uses the rest")]
#[path = "../../support/suite.rs"]
mod support;
#[allow(dead_code, reason = "the suite uses the rest")]
#[path = "../../support/doubles.rs"]
mod doubles;
#[allow(dead_code, reason = "the suite uses the rest")]
#[path = "../packets/tasks.rs"]
mod tasks;

mod charges;
mod model;
mod telemetry;
mod waiters;
