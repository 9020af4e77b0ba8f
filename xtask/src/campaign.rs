//! The campaigns of damage. Those of single flips print lines of `NAME: N harmful of M flips`, and the
//! others `NAME | DAMAGE: N repaired, N reported, N harmful`.

use anyhow::{Result, ensure};
use xshell::{Cmd, Shell, cmd};

use crate::{
    board::{Build, M4},
    page::Table,
};

struct Tally {
    name: String,
    harmful: u32,
    flips: u32,
}

impl Tally {
    fn parse(line: &str) -> Option<Self> {
        let (name, figures) = line.trim_start_matches('.').split_once(": ")?;
        let (harmful, flips) = figures.strip_suffix(" flips")?.split_once(" harmful of ")?;
        Some(Self {
            name: name.to_owned(),
            harmful: harmful.parse().ok()?,
            flips: flips.parse().ok()?,
        })
    }

    fn all_in(output: &str) -> Vec<Self> {
        let mut tallies: Vec<_> = output.lines().filter_map(Self::parse).collect();
        tallies.sort_by(|a, b| a.name.cmp(&b.name));
        tallies
    }

    fn cell(&self) -> String {
        format!("{} of {}", self.harmful, self.flips)
    }
}

/// A line of a campaign of stray bytes or bursts: the set, the damage, and the three counts.
fn parse_outcomes(line: &str) -> Option<(&str, &str, [u32; 3])> {
    let (name, rest) = line.split_once(" | ")?;
    let (damage, figures) = rest.split_once(": ")?;
    let counts = figures.split(", ").map(|figure| figure.split(' ').next()?.parse().ok());
    Some((name, damage, counts.collect::<Option<Vec<u32>>>()?.try_into().ok()?))
}

/// The tests themselves fail on any harm.
fn tests(shell: &Shell) -> Cmd<'_> {
    cmd!(shell, "cargo test -q -p pool-campaigns --test campaigns -- --show-output")
}

pub(crate) fn quick(shell: &Shell) -> Result<()> {
    Ok(tests(shell).run()?)
}

fn publish_strays(shell: &Shell, output: &str) -> Result<()> {
    let mut rows = Vec::from_iter(output.lines().filter_map(parse_outcomes));
    ensure!(!rows.is_empty(), "no campaign of stray bytes printed its counts");
    rows.sort_by_key(|&(name, ..)| name);
    let mut table = Table::new(&["Set", "Damage", "Repaired", "Reported", "Harmful"]);
    for (name, damage, counts) in rows {
        table.row(name, [damage.to_owned()].into_iter().chain(counts.map(|it| it.to_string())));
    }
    table.publish(shell, "docs/reference/campaigns.md", "strays")
}

pub(crate) fn all(shell: &Shell) -> Result<()> {
    let output = tests(shell).env("FULL_CAMPAIGN", "1").read()?;
    publish_strays(shell, &output)?;
    let on_pc = Tally::all_in(&output);
    let build = Build { package: "campaigns", target: M4, profile: "release" };
    let on_board = Tally::all_in(&build.run(shell, "single_flips")?);
    ensure!(!on_pc.is_empty() && !on_board.is_empty(), "a campaign printed no tally");

    let mut table = Table::new(&["Set", "Harmful flips, PC", "Harmful flips, Cortex-M4"]);
    for tally in &on_pc {
        let twin = on_board.iter().find(|twin| twin.name == tally.name);
        table.row(&tally.name, [tally.cell(), twin.map_or("–".to_owned(), Tally::cell)]);
    }
    table.publish(shell, "docs/reference/campaigns.md", "between calls")?;
    for Tally { name, harmful, .. } in on_pc.iter().chain(&on_board) {
        ensure!((*harmful > 0) == name.ends_with("no ECC"), "{name}: {harmful} harmful flips");
    }

    let mut table = Table::new(&["Set, and where the flip lands", "Harmful flips", "Rate"]);
    for tally in Tally::all_in(&build.run(shell, "mid_call")?) {
        let percent = 100.0 * f64::from(tally.harmful) / f64::from(tally.flips);
        table.row(&tally.name, [tally.cell(), format!("{percent:.2}%")]);
    }
    table.publish(shell, "docs/reference/campaigns.md", "during calls")
}

#[test]
fn only_a_line_with_three_counts_is_an_outcome() {
    let line = "heap, tlsf | every burst: 5 repaired, 7 reported, 0 harmful";
    assert_eq!(parse_outcomes(line), Some(("heap, tlsf", "every burst", [5, 7, 0])));
    assert_eq!(parse_outcomes("heap, tlsf | every burst: 5 repaired"), None);
    assert_eq!(parse_outcomes("heap, tlsf: 0 harmful of 9 flips"), None);
}
