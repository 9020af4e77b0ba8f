//! A satellite's parameter table under a rain of bit flips, with and without error correction.

fn main() {
    print!("{}", pool_examples::satellite::fly());
}
