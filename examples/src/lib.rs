//! What the PC's examples share with their firmware twins.

#![no_std]

pub mod satellite;
