//! What a user meets first: packages, git URLs, features and an older compiler.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use xshell::{Shell, cmd};

use crate::board::{self, M0, M4, TARGETS};

const VERSION: &str = env!("CARGO_PKG_VERSION");
const OLDEST_RUST: &str = env!("CARGO_PKG_RUST_VERSION");

/// Files that would be links, if every checkout had those.
const COPIES: [(&str, &str); 7] = [
    ("cargo-pools/LICENSE-APACHE", "LICENSE-APACHE"),
    ("cargo-pools/LICENSE-MIT", "LICENSE-MIT"),
    ("pool-macros/LICENSE-APACHE", "LICENSE-APACHE"),
    ("pool-macros/LICENSE-MIT", "LICENSE-MIT"),
    ("pool-runtime/LICENSE-APACHE", "LICENSE-APACHE"),
    ("pool-runtime/LICENSE-MIT", "LICENSE-MIT"),
    ("firmware/examples/demos/src/bin/satellite.txt", "examples/satellite.txt"),
];

/// The fenced blocks of a page, without their fences.
pub(crate) fn code_blocks(page: &str) -> Vec<&str> {
    let fenced = page.split("```").skip(1).step_by(2);
    fenced.filter_map(|block| Some(block.split_once('\n')?.1)).collect()
}

/// A page's block that has `marker`, and the status that follows it.
fn example(shell: &Shell, page: &str, marker: &str) -> Result<(String, String)> {
    let page = shell.read_file(page)?;
    let blocks = code_blocks(&page);
    let from_marker: Vec<_> = blocks.iter().skip_while(|block| !block.contains(marker)).collect();
    let output = from_marker.iter().find(|block| block.starts_with("class "));
    let (code, output) = from_marker.first().zip(output).context("a page lacks an example")?;
    Ok((code.to_string(), output.to_string()))
}

/// Runs the crate in `folder`, and compares what it prints.
fn expect_output(shell: &Shell, folder: &Path, arguments: &[&str], expected: &str) -> Result<()> {
    let _shared_builds =
        shell.push_env("CARGO_TARGET_DIR", shell.current_dir().join("target/outside"));
    let _outside = shell.push_dir(folder);
    let printed = cmd!(shell, "timeout 300 cargo run -q {arguments...}").read()?;
    ensure!(printed == expected.trim_end(), "{} printed:\n{printed}", folder.display());
    Ok(())
}

fn quickstart(shell: &Shell, folder: &Path, dependencies: &str) -> Result<()> {
    let (code, output) = example(shell, "README.md", "#[memory_pools(")?;
    ensure!(shell.read_file("examples/quickstart.rs")?.ends_with(&code), "two quickstarts differ");
    let manifest = format!("[package]\nname = 'quickstart'\nedition = '2021'\n{dependencies}");
    shell.write_file(folder.join("Cargo.toml"), manifest)?;
    shell.write_file(folder.join("src/main.rs"), code)?;
    expect_output(shell, folder, &[], &output)
}

/// Returns the folders of the runtime and the macro.
pub(crate) fn unpack_packages(shell: &Shell, into: &Path) -> Result<[PathBuf; 2]> {
    cmd!(shell, "cargo package -q -p pool-macros -p pool-runtime --allow-dirty --no-verify --target-dir {into}")
        .run()?;
    let names = ["pool-runtime", "pool-macros"].map(|name| format!("{name}-{VERSION}"));
    for (name, page) in names.iter().zip(["README.md", "concepts.md"]) {
        // A package's files have a fixed date, so cargo would take an earlier build for current.
        cmd!(shell, "tar -xzmf {into}/package/{name}.crate -C {into}").run()?;
        for file in ["LICENSE-APACHE", "LICENSE-MIT", page] {
            ensure!(
                shell.read_file(into.join(name).join(file))?.len() > 500,
                "{name} lacks {file}"
            );
        }
    }
    let folders = names.map(|name| into.join(name));
    for folder in ["c", "include"] {
        for file in shell.read_dir(format!("pool-runtime/{folder}"))? {
            let packaged = folders[0].join(folder).join(file.file_name().unwrap_or_default());
            ensure!(packaged.exists(), "{} is not packaged", file.display());
        }
    }
    Ok(folders)
}

/// Commits the working tree to a new repository, so that uncommitted changes are tested too.
pub(crate) fn snapshot(shell: &Shell, repository: &Path) -> Result<()> {
    cmd!(shell, "git init -q --bare {repository}").run()?;
    let git = || {
        cmd!(
            shell,
            "git --git-dir {repository} --work-tree . -c user.name=xtask -c user.email=xtask"
        )
    };
    git().args(["add", "--all"]).run()?;
    Ok(git().args(["commit", "-q", "--no-gpg-sign", "-m", "Snapshot"]).run()?)
}

/// Windows gives a link as a file that holds its path, and ends lines its own way unless told not to.
fn clone_as_on_windows(shell: &Shell, repository: &Path, clone: &Path) -> Result<()> {
    cmd!(shell, "git clone -q -c core.symlinks=false -c core.autocrlf=true {repository} {clone}")
        .run()?;
    for file in cmd!(shell, "git -C {clone} ls-files").read()?.lines() {
        let is_whole = shell.read_binary_file(clone.join(file))? == shell.read_binary_file(file)?;
        ensure!(is_whole, "{file} differs in a checkout on Windows");
    }
    for (copy, original) in COPIES {
        ensure!(shell.read_file(copy)? == shell.read_file(original)?, "copy {original} to {copy}");
    }
    Ok(())
}

/// Each of its blocks names its file in a comment on its first line.
fn first_firmware(shell: &Shell, folder: &Path) -> Result<()> {
    let runtime = shell.current_dir().join("pool-runtime").display().to_string();
    let page = shell.read_file("docs/boards.md")?;
    for file in ["Cargo.toml", ".cargo/config.toml", "memory.x", "src/main.rs"] {
        let names_file = |block: &&str| block.split_whitespace().nth(1) == Some(file);
        let block = code_blocks(&page).into_iter().find(names_file).context(file)?;
        shell.write_file(
            folder.join(file),
            block.replace("/path/to/checkout/pool-runtime", &runtime),
        )?;
    }
    expect_output(
        shell,
        folder,
        &["--release"],
        &example(shell, "docs/boards.md", "// src/main.rs")?.1,
    )
}

pub(crate) fn from_outside(shell: &Shell) -> Result<()> {
    let scratch = shell.create_temp_dir()?;
    let outside = scratch.path();

    let [runtime, macros] = unpack_packages(shell, outside)?;
    let packaged = format!(
        "[dependencies]\npool-runtime.path = {runtime:?}\n[patch.crates-io]\npool-macros.path = {macros:?}"
    );
    quickstart(shell, &outside.join("from-packages"), &packaged)?;

    let repository = outside.join("repository.git");
    snapshot(shell, &repository)?;
    clone_as_on_windows(shell, &repository, &outside.join("windows"))?;
    let by_url = format!("[dependencies]\npool-runtime.git = 'file://{}'", repository.display());
    quickstart(shell, &outside.join("from-git"), &by_url)?;

    first_firmware(shell, &outside.join("firmware"))
}

pub(crate) fn features(shell: &Shell) -> Result<Vec<String>> {
    let manifest = shell.read_file("pool-runtime/Cargo.toml")?;
    let table = manifest.lines().skip_while(|line| *line != "[features]").skip(1);
    let entries =
        table.take_while(|line| !line.starts_with('[')).filter(|line| !line.starts_with('#'));
    let names: Vec<_> = entries.filter_map(|line| Some(line.split_once(" = ")?.0.into())).collect();
    ensure!(!names.is_empty(), "found no features");
    Ok(names)
}

pub(crate) fn each_feature(shell: &Shell) -> Result<()> {
    let features = features(shell)?;
    let host = board::host(shell)?;
    let all = features.join(",");
    for target in TARGETS.into_iter().chain([host.as_str()]) {
        // What builds for the Cortex-M0 needs neither `std` nor compare-and-swap.
        let alone = features.iter().filter(|_| target == M0).map(String::as_str);
        for feature in alone.chain([all.as_str()]) {
            // Without atomics, `static_cell` needs the firmware's choice of back end.
            let back_end = feature.contains("static_cell") && target != M4 && target != host;
            cmd!(shell, "cargo build -q -p pool-runtime --target {target} --features {feature}")
                .args(["--config", "profile.dev.package.pool-runtime.opt-level=0"])
                .env(
                    "RUSTFLAGS",
                    if back_end { "--cfg portable_atomic_unsafe_assume_single_core" } else { "" },
                )
                .run()?;
        }
    }
    cmd!(shell, "cargo test -q -p pool-c-tests --features replace-host-malloc --test empty_prefix")
        // A backtrace outgrows that heap, and `std` then hangs.
        .env("RUST_BACKTRACE", "0")
        .run()?;
    Ok(())
}

/// `OLDEST_RUST_BIN` names a folder with that `cargo` and `rustc`. Without it, rustup provides them.
pub(crate) fn oldest_rust(shell: &Shell) -> Result<()> {
    let [cargo, rustc] = ["cargo", "rustc"].map(|tool| match shell.var("OLDEST_RUST_BIN") {
        Ok(folder) => Ok(format!("{folder}/{tool}")),
        Err(_) => cmd!(shell, "rustup which --toolchain {OLDEST_RUST} {tool}").read(),
    });
    let (cargo, rustc) = (cargo?, rustc?);
    let version = cmd!(shell, "{rustc} --version").read()?;
    ensure!(version.starts_with(&format!("rustc {OLDEST_RUST}.")), "this is {version}");
    let _settings =
        [shell.push_env("RUSTC", rustc), shell.push_env("CARGO_TARGET_DIR", "target/msrv")];
    cmd!(shell, "{cargo} check -q -p pool-runtime --all-features").run()?;
    cmd!(shell, "{cargo} check -q -p pool-threads --tests").run()?;
    let printed = cmd!(shell, "{cargo} run -q -p pool-examples --example quickstart").read()?;
    ensure!(
        printed == example(shell, "README.md", "#[memory_pools(")?.1.trim_end(),
        "it printed:\n{printed}"
    );
    Ok(())
}

#[test]
fn code_blocks_are_what_stands_between_fences() {
    assert_eq!(code_blocks("a\n```rust\nb\n```\nc\n```\nd\ne\n```\n"), ["b\n", "d\ne\n"]);
}
