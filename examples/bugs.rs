//! Finds a leak, an overrun and a write after free. Their lines are in `src/bugs.rs`.

fn main() {
    let mut found = String::new();
    pool_examples::bugs::hunt(&mut found).unwrap();
    print!("{found}");
}
