//! Compiles the C half, and links the newlib that comes with the compiler.

use std::path::Path;

fn main() {
    let mut build = cc::Build::new();
    build.file("src/client.c").flag("-fno-builtin").warnings_into_errors(true).compile("client");
    println!("cargo::rerun-if-changed=src/client.c");

    let found = build
        .get_compiler()
        .to_command()
        .arg("-print-file-name=libc_nano.a")
        .output()
        .expect("the compiler ran above");
    let libc = String::from_utf8_lossy(&found.stdout);
    println!(
        "cargo::rustc-link-search={}",
        Path::new(libc.trim()).parent().expect("newlib is installed").display()
    );
    println!("cargo::rustc-link-arg=-lc_nano");
}
