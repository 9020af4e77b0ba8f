//! What depends on the machine or the compiler: locks, contexts, call stacks, copying and hints.

#[macro_use]
mod system;

pub(crate) mod backtrace;
pub(crate) mod barrier;
pub(crate) mod context;
pub(crate) mod copy;
pub(crate) mod fill;
pub(crate) mod freeze;
pub(crate) mod hint;
pub(crate) mod lock;
pc_or_firmware!({} else { pub(crate) mod registers; });
pub(crate) mod unwind;
