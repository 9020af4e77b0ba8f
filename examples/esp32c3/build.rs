//! Hands the linker its scripts.

fn main() {
    println!("cargo::rustc-link-search={}", env!("CARGO_MANIFEST_DIR"));
    println!("cargo::rerun-if-changed=no-esp-alloc.x");
    // First, as the first pattern that matches a section takes it.
    println!("cargo::rustc-link-arg=-Tno-esp-alloc.x");
    println!("cargo::rustc-link-arg=-Tlinkall.x");
}
