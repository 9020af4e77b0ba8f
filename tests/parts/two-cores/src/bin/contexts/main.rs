//! What `context` is for: each core is inside a scope or a hook of its own while the other one calls.
//!
//! Without `context` a set can go only by the stack. So every check runs with each core
//! in each role, as one core's stack lies below the other's.

#![no_std]
#![no_main]

mod accounts;
mod reclaim;
mod record;

use board::meet;

fn on_each_core() {
    for leader in 0..2 {
        accounts::check(leader);
        reclaim::check(leader);
        record::check(leader);
    }
    accounts::check_under_load();
    record::check_under_load();
    meet();
}

extern "C" fn core_1() -> ! {
    on_each_core();
    loop {
        cortex_m::asm::wfi();
    }
}

fn main() {
    board::start_core_1(core_1);
    on_each_core();
}

board::main!(main);
