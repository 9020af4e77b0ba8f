//! Picks the board's memory map.

use std::{env, fs, path::PathBuf};

fn main() {
    let map = match env::var("TARGET").expect("cargo sets it").as_str() {
        "riscv32imc-unknown-none-elf" => include_str!("memory/virt.x"),
        "thumbv6m-none-eabi" if env::var_os("CARGO_FEATURE_LARGE_MEMORY").is_none() => {
            include_str!("memory/microbit.x")
        }
        _ => include_str!("memory/mps2.x"),
    };
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets it"));
    fs::write(out.join("memory.x"), format!("{map}{}", include_str!("memory/bank2.x")))
        .expect("OUT_DIR is writable");
    println!("cargo::rustc-link-search={}", out.display());
}
