//! The build script of the firmware here. It links as the example for the same chip does.

fn main() {
    println!("cargo::rustc-link-arg=--nmagic");
    println!("cargo::rustc-link-arg=-Tlink.x");
    if std::env::var("TARGET").is_ok_and(|target| target.starts_with("thumbv6m")) {
        let example = concat!(env!("CARGO_MANIFEST_DIR"), "/../../../examples/rp2040");
        println!("cargo::rustc-link-search={example}");
        println!("cargo::rerun-if-changed={example}/memory.x");
        println!("cargo::rustc-link-arg=-Tlink-rp.x");
    }
}
