//! Two Cortex-M33s, on QEMU's `mps2-an521`.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use xshell::{Shell, cmd};

use super::{Run, build_for_two_cores, builds, cargo};
use crate::board::M33;

const PROJECT: &str = "examples/dual-m33";
/// What tells the cores apart by `context`. Each prints lines that start with its name.
const BY_CONTEXT: [&str; 3] = ["accounts", "reclaim", "record"];
/// `record` also goes by the chain of frames, which is enough here.
const NEED_CONTEXT: [&str; 2] = ["accounts", "reclaim"];

/// With the example's own command.
fn run(shell: &Shell, elf: &Path) -> Result<Run> {
    let config = shell.read_file(format!("{PROJECT}/.cargo/config.toml"))?;
    let qemu = config.split('"').find(|text| text.starts_with("qemu")).context("no runner")?;
    Run::of(cmd!(shell, "timeout 120").args(qemu.split(' ')).arg(elf))
}

pub(super) fn example(shell: &Shell) -> Result<String> {
    cargo(shell, PROJECT, "build").arg("--release").run()?;
    let builds = builds(shell);
    let command =
        cmd!(shell, "env -C {PROJECT} timeout 120 cargo run -q --release --target-dir {builds}");
    let printed = Run::of(command)?.ended_with(0)?;
    let contended = printed.lines().find_map(|line| line.strip_suffix(" contended locks"));
    let contended: u32 = contended.context("no count of locks")?.parse()?;
    ensure!(contended >= 100 && printed.contains("check: Ok(())"), "it printed:\n{printed}");
    Ok(format!("{contended} contended locks, and the set is sound"))
}

pub(super) fn stress(shell: &Shell) -> Result<String> {
    super::stress::check(shell, M33, |elf| run(shell, elf))
}

pub(super) fn contexts(shell: &Shell) -> Result<String> {
    let run_with =
        |mistake: &str| run(shell, &build_for_two_cores(shell, "contexts", M33, mistake)?);
    let printed = run_with("")?.ended_with(0)?;
    for name in BY_CONTEXT {
        ensure!(printed.lines().any(|line| line.starts_with(name)), "{name} has not run");
    }
    for name in NEED_CONTEXT {
        let mistake = format!("{name}-without-context");
        let fault = run_with(&mistake)?.fault().context(mistake)?;
        ensure!(fault.starts_with(name), "{name} without `context` has another fault: {fault}");
    }
    let [all, needy] = [BY_CONTEXT.join(", "), NEED_CONTEXT.join(" and ")];
    Ok(format!("{all} tell the cores apart; without `context`, {needy} do not"))
}
