//! Checks that `cargo pools symbolize` names the line of each planted bug, on every board and on Linux.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use xshell::{Shell, cmd};

use crate::{
    board::{self, M0, M4, RV32},
    c::{
        self,
        toolchain::{EXAMPLE_LOCK, Kernel, Libc, POOL_FREERTOS, POOL_LIBC, Program, rust_library},
    },
};

const RUST_SOURCE: &str = "firmware/tests/planted/src/main.rs";
const C_SOURCE: &str = "firmware/tests/c/src/planted.c";
const BUGS: [&str; 4] = ["leak", "underrun", "overrun", "stale write"];
pub(crate) const FRAME_POINTERS: &str =
    "target.riscv32imc-unknown-none-elf.rustflags=['-Cforce-frame-pointers']";

/// The log with its stacks named, or the tool's complaint.
fn symbolize(shell: &Shell, elf: &Path, log: &str) -> Result<String> {
    let tool = cmd!(shell, "cargo run -q -p cargo-pools -- symbolize {elf}");
    let output = tool.stdin(log).ignore_status().output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?)
}

/// How the tool names the line of `source` that ends in `// line: NAME`.
pub(crate) fn place_of(shell: &Shell, source: &str, name: &str) -> Result<String> {
    let (code, file) = (shell.read_file(source)?, source.rsplit('/').next().unwrap_or(source));
    let at = code.lines().position(|line| line.ends_with(&format!("// line: {name}")));
    at.map(|at| format!("/{file}:{} (", at + 1)).context("no line has that name")
}

/// Each of `bugs` in the block called `name` must stand in the log so many times, with the lines that are
/// marked in the source.
fn ensure_named(
    shell: &Shell,
    log: &str,
    source: &str,
    (name, bugs): (&str, &[&str]),
    times: usize,
) -> Result<()> {
    let (taken, freed) = (place_of(shell, source, name)?, place_of(shell, source, "drop")?);
    for bug in bugs {
        let is_right = |line: &&str| {
            let (taker, freer) = line.split_once(", freed by ").unwrap_or((line, ""));
            taker.contains(&taken) && freer.contains(&freed) == (*bug == "stale write")
        };
        let lines = log.lines().filter(|line| line.starts_with(&format!("{name}: {bug}: ")));
        ensure!(
            lines.filter(is_right).count() == times,
            "{name}: the {bug} is not named in:\n{log}"
        );
    }
    Ok(())
}

/// What the program printed, and its ELF.
fn run_planted(
    shell: &Shell,
    target: &str,
    profile: &str,
    config: Option<&str>,
) -> Result<(String, String)> {
    let (_in_firmware, config) =
        (shell.push_dir("firmware"), config.map(|it| format!("--config={it}")));
    eprintln!("running planted on {target} ({profile})");
    let run = cmd!(
        shell,
        "timeout 600 cargo run -q -p planted --target {target} --profile {profile} {config...}"
    );
    let folder = if profile == "dev" { "debug" } else { profile };
    Ok((run.read()?, format!("firmware/target/{target}/{folder}/planted")))
}

fn in_rust(shell: &Shell) -> Result<()> {
    let host = board::host(shell)?;
    // A dev build needs more flash than a micro:bit has.
    let larger =
        "microbit -global nrf51-soc.flash-size=4194304 -global nrf51-soc.sram-size=4194304";
    let runner = board::runner(shell, M4)?.replace("mps2-an386", larger);
    let _larger_board = shell.push_env("CARGO_TARGET_THUMBV6M_NONE_EABI_RUNNER", runner);
    for target in [M4, M0, RV32, &host] {
        let mut other_log: Option<String> = None;
        for profile in ["dev", "release-with-lines"] {
            let (log, elf) = run_planted(shell, target, profile, Some(FRAME_POINTERS))?;
            let named = symbolize(shell, elf.as_ref(), &log)?;
            for name in ["vector", "string", "box", "map", "json"] {
                ensure_named(shell, &named, RUST_SOURCE, (name, &BUGS), 2)
                    .with_context(|| elf.clone())?;
            }
            ensure!(
                target == host || log.ends_with("300 walks from rubbish ended"),
                "{elf} stopped early"
            );
            c::expect_failure(
                ensure_named(shell, &log, RUST_SOURCE, ("box", &BUGS), 2),
                "is not named",
            )?;
            if let Some(other_log) = other_log.replace(log) {
                c::expect_failure(
                    symbolize(shell, elf.as_ref(), &other_log),
                    "from another build",
                )?;
            }
        }
    }
    let (log, elf) = run_planted(shell, RV32, "release", None)?;
    let mut reports = log.lines().filter(|line| line.contains(": "));
    ensure!(
        reports.all(|line| line.contains("-Cforce-frame-pointers")),
        "no flag is asked for in:\n{log}"
    );
    c::expect_failure(symbolize(shell, elf.as_ref(), &log), "has no debug information")
}

fn in_a_freertos_task(shell: &Shell) -> Result<()> {
    let kernel = Kernel::fetch(shell)?.build(shell, c::SOURCES)?;
    let library = rust_library(shell, "mixed,debug")?;
    for level in ["-O0", "-O2"] {
        let own = [C_SOURCE, POOL_FREERTOS, POOL_LIBC, EXAMPLE_LOCK, "-g", level];
        let inputs = Vec::from_iter(kernel.iter().map(String::as_str).chain(own));
        let program = Program::link(shell, "planted", Libc::Nano, &inputs, Some(&library))?;
        let named = symbolize(shell, &program.elf, &program.run(shell)?)?;
        ensure_named(shell, &named, C_SOURCE, ("malloc", &BUGS), 1)?;
        for name in ["kernel", "prefixed"] {
            ensure_named(shell, &named, C_SOURCE, (name, &["leak"]), 1)?;
        }
    }
    Ok(())
}

/// The README shows what this prints.
fn in_the_readme(shell: &Shell) -> Result<()> {
    let log = cmd!(shell, "cargo run -q --example leak").read()?;
    let named = symbolize(shell, Path::new("target/debug/examples/leak"), &log)?;
    let is_shown =
        shell.read_file("README.md")?.contains(&format!("leak\n{}\n```", named.trim_end()));
    ensure!(is_shown, "the README should show:\n{named}");
    Ok(())
}

pub(crate) fn check(shell: &Shell) -> Result<()> {
    in_the_readme(shell)?;
    in_a_freertos_task(shell)?;
    in_rust(shell)
}
