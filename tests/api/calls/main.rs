//! What each call does when memory is tight, a task is pre-empted or a hook calls back.

#[macro_use]
#[path = "../../support/suite.rs"]
#[allow(dead_code, reason = "the suite uses the rest")]
mod support;

#[path = "../../support/doubles.rs"]
mod doubles;

mod docs;
mod faults;
mod hooks;
mod injection;
mod interrupts;
mod peaks;
mod refusals;
mod region_status;
mod repairs;
mod room;
mod second_frees;
mod stuck;
mod turns;
mod waiting;
