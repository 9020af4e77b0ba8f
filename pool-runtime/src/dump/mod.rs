//! What it takes to run the runtime's own code, on a PC, over the RAM of a 32-bit device that has stopped.
//!
//! Each part of a set is copied out of the dump, and the few words that depend on an address or on the width of
//! a pointer are rewritten for the copy. The modules called `dumped` do that beside the code whose format they
//! know. Repairs change only the copies.

#![allow(missing_docs, reason = "only `cargo-pools` uses it")]

mod contents;
mod copies;
mod reader;

pub use self::contents::{Area, AreaKind, Block, Caller, Finding, Span, Use};
pub(crate) use self::reader::{Alone, Reader};

/// The bytes of the device's pointer.
pub(crate) const POINTER_BYTES: usize = 4;

/// A device's memory, as far as it is known.
pub trait Dump {
    fn bytes(&self, address: u32, len: usize) -> Option<&[u8]>;
}

/// Why a set cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unreadable {
    /// The dump lacks some of these bytes.
    Missing { address: u32, len: usize },
    /// The words where the control should be are not those of such a set.
    Foreign,
}
