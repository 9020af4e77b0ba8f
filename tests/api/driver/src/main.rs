//! A program with the same crate name as the library beside it, and a set of its own.

#[pools::memory_pools(in_the_program = 8x1)]
mod config {}

fn own_class() -> &'static str {
    pools::pool_status!().classes[0].name
}

fn main() {
    println!("{} and {}", own_class(), pool_driver::own_status().classes[0].name);
}

#[test]
fn each_crate_finds_its_own_set() {
    assert_eq!(own_class(), "in_the_program");
    assert_eq!(pool_driver::own_status().classes[0].name, "scratch");
}
