//! What the compiler says about each mistake. A file holds the cases that one compiler pass reports.
//!
//! After changing a message, run with `TRYBUILD=overwrite` and read the difference. No snapshot may
//! quote the standard library, whose source is not always installed.

use std::{fs, path::Path, process::Command};

#[test]
fn mistakes_are_compile_errors() {
    let cases = trybuild::TestCases::new();
    cases.pass("cases/pass/*.rs");
    cases.compile_fail("cases/*.rs");
}

/// Builds a program outside the workspace. Returns whether that worked, and what was printed.
fn build(name: &str, source: &str) -> (bool, String) {
    let (here, scratch) =
        (Path::new(env!("CARGO_MANIFEST_DIR")), Path::new(env!("CARGO_TARGET_TMPDIR")));
    let package = scratch.join(name);
    let manifest = format!(
        "package = {{ name = '{name}', edition = '2024' }}\n\
         dependencies.pool-runtime.path = {:?}\n\
         [workspace]",
        here.join("../../pool-runtime"),
    );
    fs::create_dir_all(package.join("src")).unwrap();
    fs::write(package.join("Cargo.toml"), manifest).unwrap();
    fs::write(package.join("src/main.rs"), source).unwrap();
    fs::copy(here.join("../../Cargo.lock"), package.join("Cargo.lock")).unwrap();

    let build = Command::new(env!("CARGO"))
        .args(["build", "--offline", "--color=never", "--target-dir"])
        // The workspace's own, where most dependencies are built already.
        .arg(scratch.parent().unwrap())
        .current_dir(package)
        .output()
        .unwrap();
    (build.status.success(), String::from_utf8_lossy(&build.stderr).into_owned())
}

#[test]
fn deep_nesting_builds_or_is_named() {
    let program = |open: &str, close: &str, depth| {
        let of = format!("{}u8{}", open.repeat(depth), close.repeat(depth));
        format!("#[pool_runtime::memory_pools(a = [{of}; 2])] mod config {{}} fn main() {{}}")
    };
    let (built, output) = build("deep", &program("*const ", "", 1_000));
    assert!(built, "{output}");
    for (open, close) in [("[", "; 1]"), ("Option<", ">"), ("(", ",)")] {
        let (built, output) = build("deep", &program(open, close, 1_000));
        assert!(!built && output.contains("error: this is nested more than"), "{output}");
    }
}

/// These errors quote the standard library and the runtime, so only their messages are compared.
#[test]
fn asserts_in_generic_code_fail_the_build() {
    let source = include_str!("cases/build/refused.rs");
    let (built, output) = build("refused", source);
    let errors: Vec<_> = output.split("error[").skip(1).collect();
    let expected: Vec<_> = (2..)
        .zip(source.lines())
        .filter_map(|(next_line, line)| Some((next_line, line.trim().strip_prefix("//~ ")?)))
        .collect();
    assert!(!built && errors.len() == expected.len(), "{output}");
    for (line, message) in expected {
        let place = format!("main.rs:{line}:");
        let is_it = |error: &&str| error.contains(message) && error.contains(&place);
        assert!(errors.iter().any(is_it), "no `{message}` at {place} in {output}");
    }
}
