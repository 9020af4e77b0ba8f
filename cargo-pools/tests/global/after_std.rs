//! The programs as they usually start, after `std` has made its own first calls.

mod programs;

fn main() {
    programs::main();
}
