//! What two Cortex-M33s need to share a set: a lock for any such chip, and this board's cores.

#![no_std]

pub mod cores;
pub mod lock;
