//! The programs with nothing before them, so that stdout's buffer can be a run's first call.

#![no_main]

mod programs;

#[unsafe(no_mangle)]
extern "C" fn main() -> i32 {
    programs::main();
    // Unlike a return from here, this frees stdout's buffer.
    std::process::exit(0)
}
