//! The PC's `tcp-link` example, as firmware.

#![no_std]
#![no_main]

board::main!(|| board::print!("{}", tcp_link::compare()));
