//! The image and the stack of a tiny firmware, built as `cargo build` builds it.

use anyhow::{Context, Result};
use xshell::{Shell, cmd};

use super::{
    builds::{DEV, DEV_SMALL_DEPS, Setting},
    sizes::weigh,
};
use crate::figures::Figures;

/// Each program in `firmware/benchmarks/dev-builds`, and its row's name.
const PROGRAMS: [(&str, &str); 2] =
    [("dev_pools", "classes + tlsf, ECC"), ("dev_embedded_alloc", "embedded-alloc, TLSF")];

pub(super) fn measure(shell: &Shell, figures: &mut Figures) -> Result<()> {
    let _in_firmware = shell.push_dir("firmware");
    // It decides the number of codegen units, so CI's setting would change the image.
    let _as_by_default = shell.push_env("CARGO_INCREMENTAL", "1");
    for Setting { name: build, target, profile } in [DEV, DEV_SMALL_DEPS] {
        let folder = if profile == "dev" { "debug" } else { profile };
        let options = &[
            "-p",
            "dev-builds",
            "--target",
            target,
            "--profile",
            profile,
            "--target-dir",
            "target",
        ];
        for (program, name) in PROGRAMS {
            eprintln!("weighing and running {program} on {target} ({profile})");
            cmd!(shell, "cargo build -q {options...} --bin {program}").run()?;
            let image = weigh(shell, &format!("target/{target}/{folder}/{program}"))?;
            figures.insert(format!("{build}/dev/{name}/image"), image.flash_bytes)?;

            // Firmware that faults spins for ever.
            let run = cmd!(
                shell,
                "timeout 600 cargo run -q {options...} --bin {program} --features report-stack"
            );
            let stack_bytes = run.read()?.parse().context("no figure for the stack")?;
            figures.insert(format!("{build}/dev/{name}/stack"), stack_bytes)?;
        }
    }
    Ok(())
}
