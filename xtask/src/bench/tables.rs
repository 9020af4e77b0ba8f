//! Lays the figures out for the benchmarks' page.

use anyhow::Result;

use super::{
    TRACES,
    builds::{DEV, DEV_SMALL_DEPS, LEVELS, M4_AT_3, M4_AT_S, OTHER_BUILDS, PC},
    c_peers,
    groups::Group,
    summary::{
        PEERS, average_call, average_call_ratio, average_cycle_ratio, long_run_ratios, worst_call,
    },
};
use crate::{figures::Figures, page::Table};

/// The heaps that the program `traces` runs. The rest are from `other_heaps`.
const MAIN_HEAPS: [&str; 5] = ["tlsf, no ECC", "tlsf, ECC", "rlsf", "talc", "embedded-alloc, TLSF"];

/// A heading, a build's name, and the end of the key.
type Column = (String, &'static str, String);

/// A row for each name in the group.
fn grid(
    figures: &Figures,
    group: &str,
    corner: &str,
    columns: &[Column],
    decimals: usize,
) -> Table {
    let headings = [corner].into_iter().chain(columns.iter().map(|(it, ..)| it.as_str()));
    let mut table = Table::new(&Vec::from_iter(headings));
    for name in figures.of(columns[0].1).names(group) {
        let cell = |(_, build, end): &Column| {
            figures.cell(&format!("{build}/{group}/{name}{end}"), decimals)
        };
        table.row(name, columns.iter().map(cell));
    }
    table
}

fn columns_of(build: &'static str, columns: &[(&str, &str)]) -> Vec<Column> {
    columns.iter().map(|&(heading, end)| (heading.to_owned(), build, format!("/{end}"))).collect()
}

/// The same columns for each of two builds.
fn side_by_side(builds: [&'static str; 2], columns: &[(&str, &str)]) -> Vec<Column> {
    let all = builds.into_iter().flat_map(|build| columns_of(build, columns));
    all.map(|(heading, build, end)| (format!("{heading}, {build}"), build, end)).collect()
}

fn at_each_level(figures: &Figures, group: &str, corner: &str) -> Table {
    let columns = LEVELS.map(|level| (level.name.to_owned(), level.name, String::new()));
    grid(figures, group, corner, &columns, 0)
}

fn traces(figures: &Figures, level: &str, is_listed: fn(&str) -> bool) -> Result<Table> {
    let (figures, corner) = (figures.of(level), format!("Mean a call, {level}"));
    let last = ["Over the faster peer", "Worst alloc or free"];
    let mut table = Table::new(&[&[corner.as_str()][..], &TRACES, &last].concat());
    for heap in figures.names("trace").into_iter().filter(|heap| is_listed(heap)) {
        let means = TRACES.map(|trace| figures.cell(&format!("trace/{heap}/{trace}/mean"), 0));
        let (ratio, worst) = (average_call_ratio(&figures, heap)?, worst_call(&figures, heap)?);
        table.row(heap, means.into_iter().chain([format!("{ratio:.2}"), worst.to_string()]));
    }
    Ok(table)
}

fn long_runs(figures: &Figures) -> Result<Table> {
    let heaps = [&["tlsf, no ECC"][..], &PEERS].concat();
    let headings = [&["Smallest arena over peak"][..], &heaps, &["Ours over the better peer"]];
    let mut table = Table::new(&headings.concat());
    for (mix, ratio) in figures.names("long run").into_iter().zip(long_run_ratios(figures)?) {
        let arenas = heaps.iter().map(|heap| figures.cell(&format!("long run/{mix}/{heap}"), 3));
        table.row(mix, arenas.chain([format!("{ratio:.3}")]));
    }
    Ok(table)
}

fn cycles(figures: &Figures, group: &str) -> Result<Table> {
    let columns = side_by_side(LEVELS.map(|level| level.name), &MAIN_HEAPS.map(|it| (it, it))[..4]);
    let mut table = grid(figures, group, "Mean cycles a call", &columns, 0);
    let ratio = |(_, build, heap): &Column| {
        Ok(format!("{:.2}", average_cycle_ratio(&figures.of(build), group, &heap[1..])?))
    };
    table.row("Over the faster peer", columns.iter().map(ratio).collect::<Result<Vec<_>>>()?);
    Ok(table)
}

/// Each cell has the figures that are named in `ends`.
fn every_call(figures: &Figures, heading: &str, ends: &[&str]) -> Table {
    let kinds = LEVELS.into_iter().flat_map(|level| ["no ECC", "ECC"].map(|ecc| (ecc, level.name)));
    let kinds = Vec::from_iter(kinds);
    let headings = kinds.iter().map(|(ecc, level)| format!("{ecc}, {level}"));
    let headings = Vec::from_iter([heading.to_owned()].into_iter().chain(headings));
    let mut table = Table::new(&Vec::from_iter(headings.iter().map(String::as_str)));
    let first_build = figures.of(LEVELS[0].name);
    let calls = first_build.names("call");
    // The calls without ECC come first, and then the same with it.
    for call in &calls[..calls.len() / 2] {
        let cell = |&(ecc, level): &(&str, &str)| {
            let keys = ends.iter().map(|end| format!("{level}/call/{call}/{ecc}/{end}"));
            Vec::from_iter(keys.map(|key| figures.cell(&key, 0))).join(" / ")
        };
        table.row(call, kinds.iter().map(cell));
    }
    table
}

fn other_builds(figures: &Figures) -> Result<Table> {
    let names = OTHER_BUILDS.map(|build| build.name);
    let mut table = Table::new(&[&["Instructions"][..], &names].concat());
    let mut row = |name: String, figure: &dyn Fn(&Figures) -> Result<f64>| {
        let cells = names.iter().map(|build| Ok(format!("{:.0}", figure(&figures.of(build))?)));
        cells.collect::<Result<Vec<_>>>().map(|cells| table.row(&name, cells))
    };
    for pool in ["PoolBox, no ECC", "PoolBox, ECC", "rlsf", "talc"] {
        row(format!("alloc + free: {pool}"), &|it| it.get(&format!("blocks/{pool}/mean")))?;
    }
    for code in ["", ", burst"] {
        for call in ["read", "write"] {
            let key = format!("sealed/{call} [u32; 32]{code}");
            row(format!("`EccBox::{call}` of `[u32; 32]`{code}"), &|it| it.get(&key))?;
        }
    }
    let heaps = ["tlsf, no ECC", "tlsf, ECC", "rlsf", "talc"];
    for heap in heaps {
        row(format!("mean call on the traces: {heap}"), &|it| average_call(it, heap))?;
    }
    for heap in heaps {
        row(format!("worst alloc or free: {heap}"), &|it| worst_call(it, heap))?;
    }
    Ok(table)
}

/// A group's tables, each with its name in the page.
pub(super) fn of(group: Group, figures: &Figures) -> Result<Vec<(&'static str, Table)>> {
    let (at_3, at_s) = (M4_AT_3.name, M4_AT_S.name);
    Ok(match group {
        Group::Blocks => {
            let columns =
                side_by_side([at_3, at_s], &[("Alloc + free", "mean"), ("Worst call", "worst")]);
            let handles = [("`PoolBox`", "box"), ("By size", "by size"), ("By name", "by name")];
            let packets = side_by_side([at_3, at_s], &handles);
            vec![
                ("packets", grid(figures, "packets", "Take + drop", &packets, 0)),
                ("blocks", grid(figures, "blocks", "64-byte blocks", &columns, 0)),
                ("sealed", at_each_level(figures, "sealed", "`EccBox` call")),
            ]
        }
        Group::Traces => vec![
            ("traces at 3", traces(figures, at_3, |heap| MAIN_HEAPS.contains(&heap))?),
            ("traces at s", traces(figures, at_s, |heap| MAIN_HEAPS.contains(&heap))?),
        ],
        Group::Cycles => vec![
            ("trace cycles", cycles(figures, "trace cycles")?),
            ("mix cycles", cycles(figures, "mix cycles")?),
        ],
        Group::Calls => vec![
            ("every call", every_call(figures, "Mean / worst", &["mean", "worst"])),
            ("stack of every call", every_call(figures, "Bytes of stack", &["stack"])),
        ],
        Group::OtherCores => Vec::new(),
        Group::OtherHeaps => vec![
            ("other heaps at 3", traces(figures, at_3, |heap| !MAIN_HEAPS.contains(&heap))?),
            ("other heaps at s", traces(figures, at_s, |heap| !MAIN_HEAPS.contains(&heap))?),
        ],
        Group::OtherBuilds => vec![("other builds", other_builds(figures)?)],
        Group::Arenas => {
            let columns = columns_of(at_3, &TRACES.map(|trace| (trace, trace)));
            vec![("arenas", grid(figures, "arena", "Smallest arena over peak", &columns, 3))]
        }
        Group::LongRuns => vec![("long runs", long_runs(&figures.of(PC))?)],
        Group::Bounds => {
            let holes = [("20 holes", "20"), ("200", "200"), ("2,000", "2000")];
            let columns = side_by_side([at_3, at_s], &holes);
            vec![
                ("growth", grid(figures, "growth", "Worst call", &columns, 0)),
                ("locks", at_each_level(figures, "lock", "Longest lock, with ECC")),
                ("scrub", at_each_level(figures, "scrub", "One `scrub` pass over the example set")),
            ]
        }
        Group::Debug => {
            let options = [
                ("Neither", "neither"),
                ("`wipe`", "wipe"),
                ("`debug`", "debug"),
                ("`fill = false`", "debug without fill"),
            ];
            let columns = side_by_side([at_3, at_s], &options);
            vec![
                ("debug", grid(figures, "options", "Alloc + free", &columns, 0)),
                ("debug locks", at_each_level(figures, "debug lock", "Longest lock, with `debug`")),
            ]
        }
        Group::Accounts => {
            let columns =
                side_by_side([at_3, at_s], &[("Without", "without"), ("Accounts add", "added")]);
            vec![("accounts", grid(figures, "accounts", "Alloc + free", &columns, 0))]
        }
        Group::Sizes => {
            let columns = columns_of(at_s, &[("Flash", "flash"), ("RAM beyond the blocks", "ram")]);
            vec![
                ("global", grid(figures, "global", "Global allocator", &columns[..1], 0)),
                ("sizes", grid(figures, "size", "Bytes added", &columns, 0)),
            ]
        }
        Group::DevBuilds => {
            let builds = [DEV.name, DEV_SMALL_DEPS.name];
            let columns = side_by_side(builds, &[("Image", "image"), ("Stack", "stack")]);
            vec![("dev builds", grid(figures, "dev", "Bytes", &columns, 0))]
        }
        Group::CPeers => c_peers::tables(figures),
    })
}
