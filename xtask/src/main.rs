//! The task runner, for people and CI. `cargo xtask` lists the tasks.

#![forbid(unsafe_code)]

mod bench;
mod board;
mod c;
mod campaign;
mod chips;
mod compat;
#[cfg(test)]
mod docs;
mod figures;
mod firmware;
mod imports;
mod inspect;
mod install;
mod lint;
mod page;
mod parts;
mod record;
mod soundness;
mod stacks;
mod systems;
mod tools;

use std::{env, path::Path, process::ExitCode, thread, time::Instant};

use anyhow::Result;
use xshell::Shell;

use self::Lane::{Apart, Boards, Host, Manual};

/// The first three run side by side, as each often keeps only one core busy.
#[derive(Clone, Copy, PartialEq)]
enum Lane {
    /// Builds in the workspace's folder, which cargo locks.
    Host,
    /// Builds in the firmware's.
    Boards,
    /// Builds mostly in folders of its own.
    Apart,
    /// Too slow or too noisy for CI.
    Manual,
}

struct Task {
    name: &'static str,
    lane: Lane,
    run: fn(&Shell) -> Result<()>,
    purpose: &'static str,
}

#[rustfmt::skip]
const TASKS: &[Task] = &[
    Task { name: "lint", lane: Host, run: lint::all, purpose: "rustfmt, the type check, clippy, rustdoc and the order of imports" },
    Task { name: "test-tools", lane: Host, run: tools::test, purpose: "test cargo-pools, the C functions, the loom models, the TCP example and these tasks" },
    Task { name: "record", lane: Boards, run: record::on_boards, purpose: "record firmware in QEMU, plan, and run it with the printed line" },
    Task { name: "damage", lane: Host, run: campaign::quick, purpose: "flip every bit of each set on the PC, and try a sample of bursts" },
    Task { name: "features", lane: Host, run: install::each_feature, purpose: "build each feature alone, and all together for the PC and every board" },
    Task { name: "firmware", lane: Boards, run: firmware::run_all, purpose: "run all firmware in QEMU against its expected output" },
    Task { name: "c", lane: Boards, run: c::run_all, purpose: "run C and C++ on three libcs and FreeRTOS in QEMU, into docs/" },
    Task { name: "stacks", lane: Boards, run: stacks::check, purpose: "plant bugs on every board and on Linux, and have `symbolize` name their lines" },
    Task { name: "inspect", lane: Boards, run: inspect::check, purpose: "stop firmware with gdb, and check what `inspect` reads from its dumps and live" },
    Task { name: "goals", lane: Boards, run: bench::check_goals, purpose: "run the benchmarks that have goals, and keep those that are met" },
    Task { name: "chips", lane: Apart, run: chips::link_all, purpose: "link the projects for real chips, and check their images" },
    Task { name: "parts", lane: Apart, run: parts::run_all, purpose: "run an RP2040, an STM32F4 and two Cortex-M33s in emulators, and glibc's tests of malloc" },
    Task { name: "sanitize", lane: Apart, run: soundness::sanitize, purpose: "run tests under AddressSanitizer and ThreadSanitizer" },
    Task { name: "compat", lane: Apart, run: compat::check, purpose: "compare the API with the last release" },
    Task { name: "systems", lane: Apart, run: systems::check, purpose: "check which systems count as a PC, and build for WASI" },
    Task { name: "install", lane: Apart, run: install::from_outside, purpose: "follow the README from packages and from a git URL" },
    Task { name: "msrv", lane: Apart, run: install::oldest_rust, purpose: "build and run with the oldest supported Rust" },
    Task { name: "bench", lane: Manual, run: bench::on_boards, purpose: "count instructions and bytes beside the peers, into docs/" },
    Task { name: "campaign", lane: Manual, run: campaign::all, purpose: "run the whole campaigns of damage, on the PC and in QEMU, into docs/" },
    Task { name: "record-more", lane: Manual, run: record::more, purpose: "record on the other cores, and build many printed lines" },
    Task { name: "bench-rp2040", lane: Manual, run: parts::publish_cycles, purpose: "model an RP2040's cycles beside the peers, into docs/" },
    Task { name: "bench-pc", lane: Manual, run: bench::on_pc, purpose: "time calls and a large build on this PC, into docs/" },
    Task { name: "miri", lane: Manual, run: soundness::miri, purpose: "run the sanitizers' tests under Miri, on 64 and 32 bits" },
    Task { name: "fuzz", lane: Manual, run: soundness::fuzz, purpose: "fuzz the attribute, the heap, logs and dumps for ten minutes each" },
];

fn usage() -> ExitCode {
    eprintln!("usage: cargo xtask TASK...\n");
    for task in TASKS {
        eprintln!(
            "  {:14}{}{}",
            task.name,
            task.purpose,
            if task.lane == Manual { "" } else { " *" }
        );
    }
    eprintln!("  {:14}every task with a *", "ci");
    ExitCode::FAILURE
}

/// A line of the summary for each task. A failure does not stop the rest, so one run shows them all.
fn run_lane(chosen: &[&Task], lane: Lane) -> Vec<Result<String, String>> {
    let run = |task: &Task| {
        let shell = Shell::new()?;
        shell.change_dir(Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap_or(Path::new(".")));
        (task.run)(&shell)
    };
    let outcomes = chosen.iter().filter(|task| task.lane == lane).map(|task| {
        let start = Instant::now();
        run(task)
            .map(|()| format!("{}: passed in {} s", task.name, start.elapsed().as_secs()))
            .map_err(|error| format!("{}: FAILED: {error:#}", task.name))
    });
    outcomes.collect()
}

fn main() -> ExitCode {
    let mut chosen = Vec::new();
    for name in env::args().skip(1) {
        let before = chosen.len();
        chosen.extend(
            TASKS.iter().filter(|it| it.name == name || (name == "ci" && it.lane != Manual)),
        );
        if chosen.len() == before {
            return usage();
        }
    }
    if chosen.is_empty() {
        return usage();
    }
    let chosen = &chosen;
    let mut outcomes = thread::scope(|scope| {
        let lanes = [Host, Boards, Apart].map(|lane| scope.spawn(move || run_lane(chosen, lane)));
        lanes.map(|lane| lane.join().expect("no task panics")).concat()
    });
    outcomes.extend(run_lane(chosen, Manual));
    for outcome in &outcomes {
        let (Ok(line) | Err(line)) = outcome;
        eprintln!("{line}");
    }
    if outcomes.iter().all(Result::is_ok) { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
