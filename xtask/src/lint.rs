//! Formatting, the type check, clippy and rustdoc, over every workspace.

use anyhow::{Result, ensure};
use xshell::{Shell, cmd};

use crate::{
    board::{self, M0, M4, M33, TARGETS},
    imports,
};

/// The Rust halves of the C programs.
const STATIC_LIBRARIES: [&str; 2] = ["examples/freertos/pools", "firmware/tests/c/pools"];

/// What `cargo xtask parts` adds: each workspace, and what to check in it.
const PARTS: [(&str, &[&[&str]]); 3] = [
    ("examples/dual-m33", &[&[]]),
    ("examples/stm32f4", &[&[]]),
    (
        "tests/parts",
        &[
            &["-p", "emulator", "-p", "malloc"],
            &["-p", "board", "-p", "cycles", "--target", M0],
            &["-p", "two-cores", "--bin", "stress", "--target", M0],
            &["-p", "board", "-p", "two-cores", "--target", M33],
            &["-p", "two-cores", "--target", M33, "--all-features"],
        ],
    ),
];

fn parts(shell: &Shell) -> Result<()> {
    let builds = shell.current_dir().join("target");
    for (workspace, choices) in PARTS {
        let _in_workspace = shell.push_dir(workspace);
        cmd!(shell, "cargo fmt --check").run()?;
        for &choice in choices {
            cmd!(
                shell,
                "cargo clippy -q --locked {choice...} --target-dir {builds} -- -D warnings"
            )
            .run()?;
        }
    }
    Ok(())
}

/// The attribute's page is shared with the manual, whose links would lead nowhere from there.
fn rustdoc_links(shell: &Shell) -> Result<()> {
    let folder = shell.current_dir().join("target/doc/pool_runtime");
    for name in ["index.html", "attr.memory_pools.html"] {
        let page = shell.read_file(folder.join(name))?;
        let links = page.split("<a href=\"").skip(1).filter_map(|it| it.split('"').next());
        for link in links.filter(|it| !it.starts_with('#') && !it.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, "main-content"));
            let has_anchor = |it: String| it.contains(&format!("id=\"{anchor}\""));
            ensure!(
                shell.read_file(folder.join(file)).is_ok_and(has_anchor),
                "{name} has the dead link {link}"
            );
        }
    }
    Ok(())
}

pub(crate) fn all(shell: &Shell) -> Result<()> {
    imports::check(shell)?;
    for workspace in
        [".", "firmware", "tests/api/compat", "tests/fuzz"].iter().chain(&STATIC_LIBRARIES)
    {
        cmd!(shell, "cargo fmt --all --check --manifest-path {workspace}/Cargo.toml").run()?;
    }
    cmd!(shell, "cargo check -q --workspace --all-features --locked").run()?;
    let deny = ["--", "-D", "warnings"];
    cmd!(shell, "cargo clippy -q --workspace --all-targets --all-features {deny...}").run()?;
    // Nothing is linked here, so libFuzzer's C++ need not be built.
    let _no_libfuzzer = shell.push_env("CUSTOM_LIBFUZZER_PATH", "unused/libfuzzer.a");
    for package in ["tests/api/compat", "tests/fuzz"] {
        cmd!(
            shell,
            "cargo clippy -q --manifest-path {package}/Cargo.toml --target-dir target {deny...}"
        )
        .run()?;
    }
    for package in STATIC_LIBRARIES {
        cmd!(shell, "cargo clippy -q --manifest-path {package}/Cargo.toml --all-features --target {M4} --target-dir target {deny...}").run()?;
    }
    cmd!(shell, "cargo doc -q --no-deps -p pool-runtime -p pool-macros --all-features")
        .env("RUSTDOCFLAGS", "-D warnings")
        .run()?;
    rustdoc_links(shell)?;
    for target in TARGETS {
        cmd!(shell, "cargo clippy -q -p pool-runtime --target {target} {deny...}").run()?;
        // Only `board` has code that the Cortex-M4's build leaves out.
        let packages = board::packages(shell, target)?.into_iter().map(|(name, _)| name);
        for package in packages.filter(|package| target == M4 || package == "board") {
            let _in_firmware = shell.push_dir("firmware");
            cmd!(shell, "cargo clippy -q --release -p {package} --target {target} {deny...}")
                .run()?;
        }
    }
    parts(shell)
}
