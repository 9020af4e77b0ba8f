//! The campaigns on the PC. Each declares its own set, so they run in parallel.

mod flips;
mod restarts;
mod strays;
mod values;
