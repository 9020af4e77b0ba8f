//! Lays the figures out.

use anyhow::Result;

use super::TRACES;
use crate::{figures::Figures, page::Table};

/// A row for each name in the group, and a column for each heading and last part of the key.
fn grid(
    figures: &Figures,
    group: &str,
    corner: &str,
    columns: &[(&str, &str)],
    decimals: usize,
) -> Table {
    let headings: Vec<_> = [corner].into_iter().chain(columns.iter().map(|(it, _)| *it)).collect();
    let mut table = Table::new(&headings);
    for name in figures.names(group) {
        let cell = |(_, last): &(_, &str)| figures.cell(&format!("{group}/{name}{last}"), decimals);
        table.row(name, columns.iter().map(cell));
    }
    table
}

pub(super) fn single(figures: &Figures, group: &str, corner: &str) -> Table {
    grid(figures, group, corner, &[("Instructions", "")], 0)
}

pub(super) fn blocks(figures: &Figures) -> Table {
    let columns = [("Alloc + free, mean", "/mean"), ("Worst call", "/worst")];
    grid(figures, "blocks", "64-byte blocks", &columns, 0)
}

pub(super) fn growth(figures: &Figures) -> Table {
    let columns =
        [("20 holes, 3 KiB", "/20"), ("200, 80 KiB", "/200"), ("2,000, 2.1 MiB", "/2000")];
    grid(figures, "growth", "Worst call", &columns, 0)
}

pub(super) fn sizes(figures: &Figures) -> Table {
    let columns = [("Flash", "/flash"), ("RAM beyond the blocks", "/ram")];
    grid(figures, "size", "Bytes added", &columns, 0)
}

pub(super) fn arenas(figures: &Figures) -> Table {
    let keys = TRACES.map(|trace| format!("/{trace}"));
    let columns: Vec<_> = TRACES.into_iter().zip(keys.iter().map(String::as_str)).collect();
    grid(figures, "arena", "Smallest arena over peak", &columns, 3)
}

pub(super) fn worst_on_any_trace(figures: &Figures, heap: &str) -> Result<f64> {
    TRACES.iter().try_fold(0.0, |worst, trace| {
        Ok(figures.get(&format!("trace/{heap}/{trace}/worst"))?.max(worst))
    })
}

pub(super) fn traces(figures: &Figures) -> Result<Table> {
    let mut table = Table::new(&[&["Mean a call"][..], &TRACES, &["Worst alloc or free"]].concat());
    for heap in figures.names("trace") {
        let means = TRACES.map(|trace| figures.cell(&format!("trace/{heap}/{trace}/mean"), 0));
        table.row(heap, means.into_iter().chain([worst_on_any_trace(figures, heap)?.to_string()]));
    }
    Ok(table)
}

pub(super) fn locks(at_3: &Figures, at_s: &Figures) -> Table {
    let mut table = Table::new(&["Longest lock, with ECC", "opt-level 3", "opt-level `s`"]);
    for name in at_3.names("lock") {
        table.row(name, [at_3, at_s].map(|figures| figures.cell(&format!("lock/{name}"), 0)));
    }
    table
}

pub(super) fn other_builds(builds: &[(&str, &Figures)]) -> Table {
    let names = builds.iter().map(|(name, _)| *name);
    let mut table = Table::new(&Vec::from_iter(["Mean instructions"].into_iter().chain(names)));
    let mut row = |name: String, key: String| {
        table.row(&name, builds.iter().map(|(_, figures)| figures.cell(&key, 0)));
    };
    for pool in ["PoolBox, no ECC", "PoolBox, ECC", "rlsf", "talc"] {
        row(format!("alloc + free: {pool}"), format!("blocks/{pool}/mean"));
    }
    row("`EccBox::read` of `[u32; 32]`".to_owned(), "sealed/read [u32; 32]".to_owned());
    for heap in ["tlsf, no ECC", "tlsf, ECC", "rlsf", "talc"] {
        row(format!("a call on lua: {heap}"), format!("trace/{heap}/lua/mean"));
    }
    table
}
