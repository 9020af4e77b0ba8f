//! Times calls and a large build on this PC.

use std::time::Instant;

use anyhow::Result;
use xshell::{Shell, cmd};

use super::{PAGE, builds::PC};
use crate::{figures::Figures, page::Table};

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
    figures.add(PC, &cmd!(shell, "cargo bench -q -p pool-tests --bench pc").read()?)?;
    let figures = figures.of(PC);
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
