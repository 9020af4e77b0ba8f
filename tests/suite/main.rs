//! The library as its users see it. Each test declares its own set, so they run in parallel.

#[macro_use]
mod support;

mod arc;
mod boxes;
mod campaigns;
mod chunks;
mod classes;
mod collections;
mod conditions;
mod declarations;
mod ecc_bookkeeping;
mod ecc_values;
mod events;
mod heap;
mod heap_damage;
mod hygiene;
mod models;
mod regions;
mod standalone;
mod status;
mod traces;
mod waiting;
