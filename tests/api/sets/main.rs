//! The library as its users see it. Each test declares its own set, so they run in parallel.

#[macro_use]
#[path = "../../support/suite.rs"]
mod support;

mod arc;
mod boxes;
mod chunks;
mod classes;
mod collections;
mod conditions;
mod declarations;
mod events;
mod heap;
mod hygiene;
mod models;
mod regions;
mod standalone;
mod status;
mod traces;
mod waiting;
