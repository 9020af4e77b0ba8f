//! The task runner, for people and CI. `cargo xtask` lists the tasks.

#![forbid(unsafe_code)]

mod bench;
mod board;
mod campaign;
mod figures;
mod firmware;
mod install;
mod lint;
mod page;
mod soundness;

use std::{env, path::Path, process::ExitCode, time::Instant};

use anyhow::Result;
use xshell::Shell;

struct Task {
    name: &'static str,
    in_ci: bool,
    run: fn(&Shell) -> Result<()>,
    purpose: &'static str,
}

#[rustfmt::skip]
const TASKS: &[Task] = &[
    Task { name: "lint", in_ci: true, run: lint::all, purpose: "rustfmt, the type check, clippy and rustdoc, on all code" },
    Task { name: "firmware", in_ci: true, run: firmware::run_all, purpose: "run all firmware in QEMU against its expected output" },
    Task { name: "features", in_ci: true, run: install::each_feature, purpose: "build each feature alone, for the PC and every board" },
    Task { name: "install", in_ci: true, run: install::from_outside, purpose: "follow the README from packages and from a git URL" },
    Task { name: "msrv", in_ci: true, run: install::oldest_rust, purpose: "build and run with the oldest supported Rust" },
    Task { name: "sanitize", in_ci: true, run: soundness::sanitize, purpose: "run tests under AddressSanitizer and ThreadSanitizer" },
    Task { name: "bench", in_ci: true, run: bench::on_boards, purpose: "count instructions and bytes beside the peers, into docs/" },
    Task { name: "campaign", in_ci: true, run: campaign::all, purpose: "run the bit-flip campaigns, into docs/" },
    Task { name: "bench-pc", in_ci: false, run: bench::on_pc, purpose: "time calls and a large build on this PC, into docs/" },
    Task { name: "fuzz", in_ci: false, run: soundness::fuzz, purpose: "fuzz the attribute and the heap for ten minutes each" },
];

fn usage() -> ExitCode {
    eprintln!("usage: cargo xtask TASK...\n");
    for task in TASKS {
        eprintln!("  {:10}{}{}", task.name, task.purpose, if task.in_ci { " *" } else { "" });
    }
    eprintln!("  {:10}every task with a *", "ci");
    ExitCode::FAILURE
}

fn main() -> Result<ExitCode> {
    let mut chosen = Vec::new();
    for name in env::args().skip(1) {
        let before = chosen.len();
        chosen.extend(TASKS.iter().filter(|it| it.name == name || (name == "ci" && it.in_ci)));
        if chosen.len() == before {
            return Ok(usage());
        }
    }
    if chosen.is_empty() {
        return Ok(usage());
    }
    let shell = Shell::new()?;
    shell.change_dir(Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap_or(Path::new(".")));
    // A failure does not stop the rest, so that one run shows them all.
    let outcomes = chosen.iter().map(|task| {
        let start = Instant::now();
        (task.name, (task.run)(&shell), start.elapsed().as_secs())
    });
    let mut code = ExitCode::SUCCESS;
    for (name, outcome, seconds) in outcomes.collect::<Vec<_>>() {
        match outcome {
            Ok(()) => eprintln!("{name}: passed in {seconds} s"),
            Err(error) => {
                eprintln!("{name}: FAILED: {error:#}");
                code = ExitCode::FAILURE;
            }
        }
    }
    Ok(code)
}
