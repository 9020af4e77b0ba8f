//! Pastes the attribute in `POOLS`, or else one that records, over the set's module.

use std::{env, fs, path::PathBuf};

const RECORDING: &str =
    "#[memory_pools(rx = 96x6 { reserve = 2 }, heap = 8KiB, record = crate::log)]";

fn main() {
    println!("cargo::rerun-if-env-changed=POOLS");
    let attribute = env::var("POOLS").unwrap_or(RECORDING.into());
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets it"));
    fs::write(out.join("set.rs"), format!("{attribute}\nmod config {{}}\n"))
        .expect("OUT_DIR is writable");
    if env::var_os("CARGO_FEATURE_DEFMT").is_some() {
        println!("cargo::rustc-link-arg=-Tdefmt.x");
    }
}
