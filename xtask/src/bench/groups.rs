//! The benchmarks, in groups that can run alone.

use anyhow::{Context, Result};
use xshell::Shell;

use super::{
    builds::{LEVELS, M4_AT_3, OTHER_BUILDS, OTHER_CORES, Setting},
    c_peers, cycles, dev_builds, long_runs, sizes,
};
use crate::{
    board::{self, Build},
    figures::Figures,
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Group {
    Blocks,
    Traces,
    Cycles,
    Calls,
    OtherHeaps,
    OtherCores,
    OtherBuilds,
    Arenas,
    LongRuns,
    Bounds,
    Debug,
    Accounts,
    Sizes,
    DevBuilds,
    CPeers,
}

const NAMES: [(&str, Group); 15] = [
    ("blocks", Group::Blocks),
    ("traces", Group::Traces),
    ("cycles", Group::Cycles),
    ("calls", Group::Calls),
    ("other-heaps", Group::OtherHeaps),
    ("other-cores", Group::OtherCores),
    ("other-builds", Group::OtherBuilds),
    ("arenas", Group::Arenas),
    ("long-runs", Group::LongRuns),
    ("bounds", Group::Bounds),
    ("debug", Group::Debug),
    ("accounts", Group::Accounts),
    ("sizes", Group::Sizes),
    ("dev-builds", Group::DevBuilds),
    ("c-peers", Group::CPeers),
];

impl Group {
    pub(super) fn all() -> Vec<Self> {
        NAMES.map(|(_, group)| group).to_vec()
    }

    /// The groups in a list with commas, each once.
    pub(super) fn parse_list(list: &str) -> Result<Vec<Self>> {
        let mut chosen = Vec::new();
        for name in list.split(',') {
            let (_, group) = NAMES.iter().find(|(known, _)| *known == name).with_context(|| {
                format!("no group `{name}`; choose from {}", NAMES.map(|it| it.0).join(", "))
            })?;
            chosen.push(*group);
        }
        // The other heaps' goals are set against the peers on the traces.
        if chosen.contains(&Self::OtherHeaps) {
            chosen.push(Self::Traces);
        }
        if chosen.contains(&Self::OtherBuilds) {
            chosen.push(Self::OtherCores);
        }
        Ok(Self::all().into_iter().filter(|group| chosen.contains(group)).collect())
    }

    pub(super) fn measure(self, shell: &Shell, figures: &mut Figures) -> Result<()> {
        match self {
            Self::Blocks => run(shell, &LEVELS, &["blocks"], figures),
            Self::Traces => run(shell, &LEVELS, &["traces"], figures),
            Self::OtherHeaps => run(shell, &LEVELS, &["other_heaps"], figures),
            Self::Accounts => run(shell, &LEVELS, &["accounts"], figures),
            Self::Cycles => cycles::measure(shell, figures),
            Self::Calls => run(shell, &LEVELS, &["calls"], figures),
            Self::OtherCores => run(shell, &OTHER_CORES, &["traces"], figures),
            Self::OtherBuilds => {
                let others = OTHER_BUILDS.into_iter().filter(|build| !OTHER_CORES.contains(build));
                run(shell, &Vec::from_iter(others), &["traces"], figures)?;
                run(shell, &OTHER_BUILDS, &["blocks"], figures)
            }
            Self::Arenas => run(shell, &[M4_AT_3], &["arenas"], figures),
            Self::LongRuns => long_runs::measure(shell, figures),
            Self::Bounds => run(shell, &LEVELS, &["bounds"], figures),
            Self::Debug => run(shell, &LEVELS, &["debug"], figures),
            Self::Sizes => sizes::measure(shell, figures),
            Self::DevBuilds => dev_builds::measure(shell, figures),
            Self::CPeers => c_peers::measure(shell, figures),
        }
    }
}

/// Runs programs of `firmware/benchmarks/bench` in QEMU.
fn run(shell: &Shell, builds: &[Setting], programs: &[&str], figures: &mut Figures) -> Result<()> {
    // The Cortex-M0 board has too little RAM, so its code runs on the Cortex-M4's.
    let runner = board::runner(shell, board::M4)?;
    let _larger_board = shell.push_env("CARGO_TARGET_THUMBV6M_NONE_EABI_RUNNER", runner);
    for &Setting { name, target, profile } in builds {
        for program in programs {
            figures.add(name, &Build { package: "bench", target, profile }.run(shell, program)?)?;
        }
    }
    Ok(())
}

#[test]
fn a_list_names_each_group_once_with_what_it_needs() {
    let groups = Group::parse_list("sizes,other-heaps,sizes").unwrap();
    assert_eq!(groups, [Group::Traces, Group::OtherHeaps, Group::Sizes]);
    assert!(Group::parse_list("traces,flash").is_err());
}
