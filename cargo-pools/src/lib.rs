//! What `cargo pools` is made of. This library is for its tests and its fuzzer, and is not an API.
//!
//! [`log`] reads files into a [`load::Load`], [`plan`] finds sets that serve it, and [`summary`]
//! and [`report`] show them. [`check`] tests one set, [`symbols`] turns stacks into lines, and [`inspect`] reads a
//! device that has stopped. Only that and [`runtime`] know the allocator's insides.

#![deny(unsafe_code)]

mod attribute;
pub mod check;
mod html;
pub mod inspect;
pub mod load;
pub mod log;
pub mod plan;
pub mod report;
pub mod runtime;
pub mod set;
pub mod summary;
pub mod symbols;
mod words;
