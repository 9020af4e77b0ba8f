//! Runs the benchmarks, writes their tables and chart into the docs, and checks the goals.

mod builds;
mod c_peers;
mod chart;
mod cycles;
mod dev_builds;
mod goals;
mod groups;
mod long_runs;
mod readme;
mod sizes;
mod summary;
mod tables;
mod timings;
mod verdict;

use std::env;

use anyhow::Result;
use xshell::Shell;

use self::groups::Group;
pub(crate) use self::timings::on_pc;
use crate::figures::Figures;

const PAGE: &str = "docs/reference/measurements.md";
const SAFETY_PAGE: &str = "docs/reference/safety.md";
const SAFETY_TABLES: [&str; 4] = ["every call", "stack of every call", "growth", "locks"];
const TRACES: [&str; 4] = ["cjson", "lua", "mbedtls-rsa", "sqlite"];

/// With `ONLY=traces,sizes`, it runs and prints just those groups, and leaves the docs alone.
pub(crate) fn on_boards(shell: &Shell) -> Result<()> {
    let only = env::var("ONLY").ok().map(|names| Group::parse_list(&names)).transpose()?;
    measure(shell, only)
}

pub(crate) fn check_goals(shell: &Shell) -> Result<()> {
    let has_goals = |group: &Group| goals::GOALS.iter().any(|goal| goal.group == *group);
    measure(shell, Some(Group::all().into_iter().filter(has_goals).collect()))
}

fn measure(shell: &Shell, only: Option<Vec<Group>>) -> Result<()> {
    let groups = only.clone().unwrap_or_else(Group::all);
    let mut figures = Figures::default();
    for group in &groups {
        group.measure(shell, &mut figures)?;
    }
    if groups.contains(&Group::Arenas) && groups.contains(&Group::LongRuns) {
        long_runs::check_peers_against_board(&figures)?;
    }

    let goals = goals::GOALS.iter().filter(|goal| groups.contains(&goal.group));
    let verdicts = goals.map(|goal| goal.judge(&figures)).collect::<Result<Vec<_>>>()?;
    let mut tables = Vec::new();
    for &group in &groups {
        tables.extend(tables::of(group, &figures)?);
    }

    if only.is_some() {
        tables.iter().for_each(|(_, table)| table.print());
    } else {
        for (name, table) in tables {
            let page = if SAFETY_TABLES.contains(&name) { SAFETY_PAGE } else { PAGE };
            table.publish(shell, page, name)?;
        }
        readme::table(&figures)?.publish(shell, "README.md", "figures")?;
        chart::draw(&figures, &shell.current_dir().join("docs/benchmarks.svg"))?;
    }
    verdict::table(&verdicts).print();
    // Last, so that the tables show what was lost.
    verdict::ensure_none_lost(&verdicts)
}
