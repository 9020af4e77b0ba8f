//! The bit-flip campaigns. Each prints lines of `NAME: N harmful of M flips`.

use anyhow::{Result, ensure};
use xshell::{Shell, cmd};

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

pub(crate) fn all(shell: &Shell) -> Result<()> {
    let tests = cmd!(
        shell,
        "cargo test -q --workspace --test suite campaigns:: -- --include-ignored --show-output"
    );
    let on_pc = Tally::all_in(&tests.read()?);
    let build = Build { package: "campaigns", target: M4, profile: "release" };
    let on_board = Tally::all_in(&build.run(shell, "single_flips")?);
    ensure!(!on_pc.is_empty() && !on_board.is_empty(), "a campaign printed no tally");

    let mut table = Table::new(&["Set", "Harmful flips, PC", "Harmful flips, Cortex-M4"]);
    for tally in &on_pc {
        let twin = on_board.iter().find(|twin| twin.name == tally.name);
        table.row(&tally.name, [tally.cell(), twin.map_or("–".to_owned(), Tally::cell)]);
    }
    table.publish(shell, "docs/ecc.md", "between calls")?;
    for Tally { name, harmful, .. } in on_pc.iter().chain(&on_board) {
        ensure!((*harmful > 0) == name.ends_with("no ECC"), "{name}: {harmful} harmful flips");
    }

    let mut table = Table::new(&["Set, and where the flip lands", "Harmful flips", "Rate"]);
    for tally in Tally::all_in(&build.run(shell, "mid_call")?) {
        let percent = 100.0 * f64::from(tally.harmful) / f64::from(tally.flips);
        table.row(&tally.name, [tally.cell(), format!("{percent:.2}%")]);
    }
    table.publish(shell, "docs/ecc.md", "during calls")
}
