//! What the tests on the PC share with the firmware and the fuzzers.

#![no_std]

#[cfg(not(target_os = "none"))]
extern crate std;

pub mod mixes;
#[cfg(not(target_os = "none"))]
mod operation;
pub mod overflow;
pub mod pattern;
pub mod secrets;
#[cfg(not(target_os = "none"))]
pub mod shadow;
pub mod tight;
pub mod trace;

/// Lets a helper take any set, with the calls that `PoolSet` leaves out.
/// The bound for a test of any set. It brings the calls of the layers too.
pub use pool_runtime::__private::LayerOptions as Declaration;

/// A layout that is known to be valid.
pub fn layout(size: usize, align: usize) -> core::alloc::Layout {
    core::alloc::Layout::from_size_align(size, align).expect("a valid layout")
}
