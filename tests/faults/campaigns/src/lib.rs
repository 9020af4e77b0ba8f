//! The campaigns of damage. They are a package of their own because their sets are slow to build.

#![no_std]

#[cfg(not(target_os = "none"))]
extern crate std;

pub mod flip_sets;
pub mod flips;
#[cfg(not(target_os = "none"))]
pub mod restarts;
#[cfg(not(target_os = "none"))]
pub mod stray_sets;
#[cfg(not(target_os = "none"))]
pub mod strays;
pub mod trial;
#[cfg(not(target_os = "none"))]
pub mod values;
