//! Stops a load at random instructions, and compares each dump's tables with the firmware's own.

use std::{collections::BTreeMap, fmt::Write};

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use xshell::Shell;

use super::{Emulator, Inspector, ensure_tables, items, sets, tables};
use crate::c::expect_failure;

/// The program prints a table for each before its first call.
const SETS: usize = 8;
/// A resize holds two.
const MOST_BLOCKS_IN_A_CALL: usize = 2;

/// Each set's table after so many calls.
fn tables_after<'a>(printed: &[(&'a str, &'a str)], calls: usize) -> BTreeMap<&'a str, &'a str> {
    printed[..SETS + calls].iter().copied().collect()
}

/// `phase` is the program's `PHASE`.
fn check_stop(json: &Value, printed: &[(&str, &str)], phase: usize) -> Result<()> {
    let (mut before, after) =
        (tables_after(printed, phase / 2), tables_after(printed, phase.div_ceil(2)));
    let is_inside = json["inside_call"] == true;
    let count = |what: &str| sets(json).values().map(|set| items(&set[what]).len()).sum::<usize>();
    // The program has made one bad free.
    ensure!(json["ok"] == true && count("faults") == 1, "it finds damage");
    ensure!(
        count("unreachable") <= MOST_BLOCKS_IN_A_CALL * usize::from(is_inside),
        "it lists a block that is in use"
    );
    if is_inside && phase % 2 == 1 {
        before.remove(printed[SETS + phase / 2].0);
    }
    ensure_tables(json, before).or_else(|_| ensure_tables(json, after))
}

pub(super) fn check(shell: &Shell, target: &str, profile: &str, stops: usize) -> Result<()> {
    let inspector = Inspector::of_program(shell, "load", target, profile)?;
    let qemu = Emulator::start(shell, target, &inspector.elf, "load")?;
    let (mut script, mut random) = (String::new(), fastrand::Rng::with_seed(1));
    let most_steps = if profile == "dev" { 5_000 } else { 320 };
    for stop in 0..stops {
        let (calls, steps) = (random.usize(..12), random.usize(1..most_steps));
        writeln!(
            script,
            "ignore 1 {calls}\ncontinue\ndisable 1\nstepi {steps}\nenable 1\ngcore {stop}.core"
        )?;
        writeln!(script, "printf \"phase %u\\n\", *(unsigned *)&PHASE")?;
    }
    let said = qemu.debug(shell, &(script + "continue"))?;
    let phases = Vec::from_iter(
        said.lines().filter_map(|it| it.strip_prefix("phase ")?.parse::<usize>().ok()),
    );
    let printed = qemu.printed()?;
    let printed = Vec::from_iter(tables(&printed));
    let (mut inside, mut half_changed) = (0, 0);
    for (stop, &phase) in phases.iter().enumerate() {
        let json = inspector.json(&qemu.folder, &[&format!("{stop}.core")])?;
        check_stop(&json, &printed, phase)
            .with_context(|| format!("{stop}.core, which {}", json["stopped"]))?;
        inside += usize::from(json["inside_call"] == true);
        half_changed += sets(&json).values().filter(|set| set["half_changed"] == true).count();
        if stop + 1 == stops {
            expect_failure(check_stop(&json, &printed, 0), "and not the firmware's")?;
        }
    }
    let between = phases.iter().filter(|&phase| phase % 2 == 0).count();
    eprintln!(
        "{stops} stops: {between} between calls, {inside} inside one, {half_changed} with a set half changed"
    );
    ensure!(inside <= stops - between / 2, "it takes the program's own code for a call");
    ensure!(
        phases.len() == stops && between >= stops / 10 && half_changed >= stops / 30,
        "too few stops are of one kind to prove anything"
    );
    Ok(())
}
