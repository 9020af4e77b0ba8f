//! The emulated boards, and the firmware packages that run on each.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use xshell::{Shell, cmd};

pub(crate) const M4: &str = "thumbv7em-none-eabihf";
pub(crate) const M0: &str = "thumbv6m-none-eabi";
pub(crate) const M33: &str = "thumbv8m.main-none-eabi";
pub(crate) const RV32: &str = "riscv32imc-unknown-none-elf";
pub(crate) const TARGETS: [&str; 3] = [M4, M0, RV32];

/// The target of the PC itself.
pub(crate) fn host(shell: &Shell) -> Result<String> {
    Ok(cmd!(shell, "rustc --print host-tuple").read()?)
}

/// The command that runs a program on a target's board, but for the program's path.
pub(crate) fn runner(shell: &Shell, target: &str) -> Result<String> {
    let config = shell.read_file("firmware/.cargo/config.toml")?;
    let (_, own) = config.split_once(&format!("[target.{target}]")).context("no such target")?;
    Ok(own.split('"').find(|text| text.starts_with("qemu")).context("no runner")?.to_owned())
}

/// The name and the folder of each package under `firmware/` that builds for a target.
pub(crate) fn packages(shell: &Shell, target: &str) -> Result<Vec<(String, PathBuf)>> {
    const PORTABLE: [&str; 6] = ["bench", "board", "checks", "demos", "planted", "stopped"];
    let mut folders = shell.read_dir("firmware")?;
    for group in ["benchmarks", "examples", "tests"] {
        folders.extend(shell.read_dir(format!("firmware/{group}"))?);
    }
    let packages = folders
        .into_iter()
        .filter(|folder| folder.join("Cargo.toml").exists())
        .filter_map(|folder| Some((folder.file_name()?.to_str()?.to_owned(), folder)));
    Ok(packages.filter(|(name, _)| target == M4 || PORTABLE.contains(&name.as_str())).collect())
}

#[derive(Clone, Copy)]
pub(crate) struct Build<'a> {
    pub(crate) package: &'a str,
    pub(crate) target: &'a str,
    pub(crate) profile: &'a str,
}

impl Build<'_> {
    /// Runs one of the package's programs in QEMU, and returns what it printed.
    pub(crate) fn run(self, shell: &Shell, program: &str) -> Result<String> {
        let Self { package, target, profile } = self;
        let _in_firmware = shell.push_dir("firmware");
        eprintln!("running {program} on {target} ({profile})");
        // Firmware that faults spins for ever.
        let command = cmd!(
            shell,
            "timeout 600 cargo run -q -p {package} --bin {program} --target {target} --profile {profile}"
        );
        let output = command.ignore_status().output()?;
        let [printed, errors] =
            [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
        ensure!(
            output.status.success(),
            "{program} on {target}: {}\n{printed}{errors}",
            output.status
        );
        Ok(printed.into_owned())
    }
}
