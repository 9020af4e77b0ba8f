//! Runs the benchmarks, and writes their tables and chart into the docs.

mod chart;
mod goals;
mod sizes;
mod tables;

use std::time::Instant;

use anyhow::{Context, Result};
use xshell::{Shell, cmd};

use crate::{
    board::{Build, M0, M4, RV32},
    figures::Figures,
    page::Table,
};

const PAGE: &str = "docs/benchmarks.md";
const TRACES: [&str; 4] = ["cjson", "lua", "mbedtls-rsa", "sqlite"];

fn measure(shell: &Shell, target: &str, profiles: &[&str], programs: &[&str]) -> Result<Figures> {
    let mut figures = Figures::default();
    for profile in profiles {
        for program in programs {
            figures.add(&Build { package: "bench", target, profile }.run(shell, program)?)?;
        }
    }
    Ok(figures)
}

pub(crate) fn on_boards(shell: &Shell) -> Result<()> {
    const CALLS: &[&str] = &["blocks", "traces"];
    // The Cortex-M0 board has too little RAM, so its code runs on the Cortex-M4's.
    let config = shell.read_file("firmware/.cargo/config.toml")?;
    let runner = config.split('"').find(|text| text.contains("mps2-an386")).context("no runner")?;
    let _larger_board = shell.push_env("CARGO_TARGET_THUMBV6M_NONE_EABI_RUNNER", runner);

    let m4 = measure(shell, M4, &["release", "small"], CALLS)?;
    let others = [
        ("Cortex-M4, no LTO", &measure(shell, M4, &["no-lto"], CALLS)?),
        ("Cortex-M0", &measure(shell, M0, &["release"], CALLS)?),
        ("RV32IMC", &measure(shell, RV32, &["release"], CALLS)?),
    ];
    let arenas = measure(shell, M4, &["release"], &["arenas"])?;
    let bounds = measure(shell, M4, &["release"], &["bounds"])?;
    let bounds_at_s = measure(shell, M4, &["small"], &["bounds"])?;
    let sizes = sizes::measure(shell)?;

    for (name, table) in [
        ("goals", goals::table(&m4, &arenas, &sizes)?),
        ("blocks", tables::blocks(&m4)),
        ("sealed", tables::single(&m4, "sealed", "`EccBox` call")),
        ("traces", tables::traces(&m4)?),
        ("arenas", tables::arenas(&arenas)),
        ("growth", tables::growth(&bounds)),
        ("locks", tables::locks(&bounds, &bounds_at_s)),
        ("scrub", tables::single(&bounds, "scrub", "One `scrub` pass over the example set")),
        ("sizes", tables::sizes(&sizes)),
        ("other builds", tables::other_builds(&others)),
    ] {
        table.publish(shell, PAGE, name)?;
    }
    chart::draw(&m4, &sizes, &shell.current_dir().join("docs/benchmarks.svg"))
}

/// Seconds to rebuild a program whose set has 32 classes and a heap of 16 MiB.
fn build_seconds(shell: &Shell, profile: &str) -> Result<f64> {
    let build =
        || cmd!(shell, "cargo build -q -p pool-tests --bench large_set --profile {profile}").run();
    let _from_scratch = shell.push_env("CARGO_INCREMENTAL", "0");
    build()?;
    let source = "tests/benches/large_set.rs";
    shell.write_file(source, shell.read_file(source)?)?;
    let start = Instant::now();
    build()?;
    Ok(start.elapsed().as_secs_f64())
}

pub(crate) fn on_pc(shell: &Shell) -> Result<()> {
    let mut figures = Figures::default();
    figures.add(&cmd!(shell, "cargo bench -q -p pool-tests --bench pc").read()?)?;
    let mut table = Table::new(&["Alloc + free, in ns", "1 thread", "2 threads"]);
    for name in figures.names("threads") {
        table
            .row(name, [1, 2].map(|threads| figures.cell(&format!("threads/{name}/{threads}"), 1)));
    }
    table.publish(shell, PAGE, "threads")?;

    let mut table = Table::new(&["A sealed value of 64 KiB", "GB/s"]);
    for name in figures.names("throughput") {
        table.row(name, [figures.cell(&format!("throughput/{name}"), 1)]);
    }
    table.publish(shell, PAGE, "throughput")?;

    let mut table = Table::new(&["Building 32 classes and 16 MiB", "Seconds"]);
    for profile in ["dev", "release"] {
        table.row(profile, [format!("{:.1}", build_seconds(shell, profile)?)]);
    }
    table.publish(shell, PAGE, "build")
}
