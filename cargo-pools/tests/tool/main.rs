//! The tool, from the lines that the runtime prints to the attribute and the page.

#[path = "../../../pool-runtime/src/report/record.rs"]
#[allow(
    unexpected_cfgs,
    unreachable_pub,
    reason = "the runtime's own writer, with its constructors"
)]
mod record;

mod accounts;
mod check;
mod command;
mod format;
mod kinds;
mod mtrace;
mod optimum;
mod pasted;
mod plans;
mod programs;
mod recorded;
mod report;
mod runtime;
mod saved;
mod scale;
mod support;
mod symbolize;
