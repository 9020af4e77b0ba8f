//! Nothing.

#![no_std]
#![no_main]

sizes::program!(sizes::keep(0));
