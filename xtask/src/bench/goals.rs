//! The project's goals, each beside what was measured.

use anyhow::Result;

use super::{TRACES, tables::worst_on_any_trace};
use crate::{figures::Figures, page::Table};

/// For each trace, our figure over the lowest of the peers'.
fn ratios(
    traces: &[&str],
    ours: &str,
    peers: &[&str],
    figure: impl Fn(&str, &str) -> Result<f64>,
) -> Result<Vec<f64>> {
    let ratio = |trace: &&str| {
        let lowest = peers
            .iter()
            .map(|peer| figure(peer, trace))
            .try_fold(f64::MAX, |lowest, it| it.map(|it| it.min(lowest)));
        Ok(figure(ours, trace)? / lowest?)
    };
    traces.iter().map(ratio).collect()
}

pub(super) fn table(calls: &Figures, arenas: &Figures, sizes: &Figures) -> Result<Table> {
    let mean = |heap: &str, trace: &str| calls.get(&format!("trace/{heap}/{trace}/mean"));
    let arena = |heap: &str, trace: &str| arenas.get(&format!("arena/{heap}/{trace}"));
    let speed =
        |traces, ours| ratios(traces, ours, &["rlsf", "talc", "embedded-alloc, TLSF"], mean);
    let pair = |pool: &str| calls.get(&format!("blocks/{pool}/mean"));
    let flash = |set: &str| sizes.get(&format!("size/example set, {set}/flash"));
    let reads = [calls.get("sealed/read [u32; 32]")?, calls.get("sealed/read [u8; 128]")?];

    let mut table = Table::new(&["Goal", "At most", "Measured", "Met"]);
    let mut row = |goal: &str, limit: f64, decimals: usize, measured: &[f64]| {
        let cells: Vec<_> = measured.iter().map(|it| format!("{it:.decimals$}")).collect();
        let met = if measured.iter().all(|&it| it <= limit) { "yes" } else { "**no**" };
        table.row(goal, [format!("{limit:.decimals$}"), cells.join(" / "), met.to_owned()]);
    };
    row(
        "`PoolBox` alloc + drop, no ECC, over heapless",
        1.6,
        2,
        &[pair("PoolBox, no ECC")? / pair("heapless")?],
    );
    row("The same with ECC, over rlsf", 0.5, 2, &[pair("PoolBox, ECC")? / pair("rlsf")?]);
    row("Its worst call", 45.0, 0, &[calls.get("blocks/PoolBox, ECC/worst")?]);
    row("`EccBox::read` of 128 bytes, as words / as bytes", 280.0, 0, &reads);
    row(
        "TLSF, no ECC, over the fastest peer on each trace",
        1.0,
        2,
        &speed(&TRACES, "tlsf, no ECC")?,
    );
    row("Its worst alloc or free", 130.0, 0, &[worst_on_any_trace(calls, "tlsf, no ECC")?]);
    row("TLSF with ECC, over the fastest peer", 2.0, 2, &speed(&TRACES, "tlsf, ECC")?);
    row(
        "Classes before the heap, with ECC, on cjson / lua",
        0.75,
        2,
        &speed(&TRACES[..2], "classes + tlsf, ECC")?,
    );
    row(
        "Best fit's arena, no ECC, over rlsf's or talc's",
        1.01,
        2,
        &ratios(&TRACES, "best, no ECC", &["rlsf", "talc"], arena)?,
    );
    row("Flash of the example set, no ECC", 400.0, 0, &[flash("no ECC")?]);
    row("The same with ECC", 1500.0, 0, &[flash("ECC")?]);
    Ok(table)
}
