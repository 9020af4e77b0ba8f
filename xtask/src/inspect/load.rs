//! Stops a load at random instructions, and compares each dump's tables with the firmware's own.

use std::{collections::BTreeMap, fmt::Write};

use anyhow::{Context, Result, bail, ensure};
use serde_json::Value;
use xshell::Shell;

use super::{Emulator, Inspector, ensure_tables, items, sets, tables};
use crate::c::expect_failure;

/// The program prints a table for each before its first call.
const SETS: usize = 8;
const MOST_ROUNDS: u64 = 8;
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

/// How many stops were of each kind.
#[derive(Default)]
struct Tally {
    stops: usize,
    between: usize,
    inside: usize,
    half_changed: usize,
}

/// Where the stops land changes with every build, so it takes further rounds until each kind has come up enough.
pub(super) fn check(shell: &Shell, target: &str, profile: &str, stops: usize) -> Result<()> {
    let (inspector, mut tally) =
        (Inspector::of_program(shell, "load", target, profile)?, Tally::default());
    let most_steps = if profile == "dev" { 5_000 } else { 320 };
    for seed in 1..=MOST_ROUNDS {
        let mut random = fastrand::Rng::with_seed(seed);
        let places = (0..stops).map(|_| (random.usize(..12), random.usize(1..most_steps)));
        check_round(shell, target, &inspector, &Vec::from_iter(places), &mut tally)?;
        let Tally { stops: all, between, inside, half_changed } = tally;
        eprintln!(
            "{all} stops: {between} between calls, {inside} inside one, {half_changed} with a set half changed"
        );
        if between >= stops / 10 && half_changed >= stops / 20 {
            // Entering an account and printing a status are calls too, though the phase leaves them out.
            ensure!(inside <= all - between / 4, "it takes the program's own code for a call");
            return Ok(());
        }
    }
    bail!("too few stops are of one kind to prove anything")
}

/// Each place is so many calls, and then so many instructions, after the last.
fn check_round(
    shell: &Shell,
    target: &str,
    inspector: &Inspector,
    places: &[(usize, usize)],
    tally: &mut Tally,
) -> Result<()> {
    let qemu = Emulator::start(shell, target, &inspector.elf, "load")?;
    let mut script = String::new();
    for (stop, (calls, steps)) in places.iter().enumerate() {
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
    ensure!(phases.len() == places.len(), "gdb has missed a stop");
    for (stop, &phase) in phases.iter().enumerate() {
        let json = inspector.json(&qemu.folder, &[&format!("{stop}.core")])?;
        check_stop(&json, &printed, phase)
            .with_context(|| format!("{stop}.core, which {}", json["stopped"]))?;
        tally.stops += 1;
        tally.between += usize::from(phase % 2 == 0);
        tally.inside += usize::from(json["inside_call"] == true);
        tally.half_changed +=
            sets(&json).values().filter(|set| set["half_changed"] == true).count();
        if stop + 1 == places.len() {
            expect_failure(check_stop(&json, &printed, 0), "and not the firmware's")?;
        }
    }
    Ok(())
}
