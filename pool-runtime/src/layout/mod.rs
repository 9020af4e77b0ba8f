//! Where a set's bytes lie, and which class a request goes to.
//!
//! It is all arithmetic, for any width of pointer. The macro's expansion evaluates it at compile time,
//! and `cargo-pools` calls the same functions to predict a board's set on a PC.

#![forbid(unsafe_code)]
#![allow(missing_docs, reason = "only the macro's expansion and `cargo-pools` use it")]

pub(crate) mod margins;
pub(crate) mod options;
pub(crate) mod routing;

pub(crate) mod control;

pub(crate) mod plan;
