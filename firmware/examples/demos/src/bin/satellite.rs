//! The PC's satellite example, as firmware.

#![no_std]
#![no_main]

board::main!(|| board::print!("{}", pool_examples::satellite::fly()));
