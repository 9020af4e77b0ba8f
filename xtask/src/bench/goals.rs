//! The project's goals. Once one is met, change its `Open` to `Held`, and CI keeps it.

use anyhow::Result;

use super::{
    TRACES,
    builds::{DEV, DEV_SMALL_DEPS, M0_AT_3, M4_AT_3, M4_AT_S, PC, RV32_AT_3},
    c_peers,
    groups::Group::{
        Accounts, Arenas, Blocks, Bounds, CPeers, Cycles, Debug, DevBuilds, LongRuns, OtherCores,
        OtherHeaps, Sizes, Traces,
    },
    summary::{
        arena_ratios, average_call, average_call_ratio, average_cycle_ratio, call_ratios,
        image_ratio, long_run_ratios, worst_call,
    },
    verdict::{
        Goal,
        Status::*,
        Unit::{Count, Ratio},
    },
};
use crate::figures::Figures;

const AT_3: &str = M4_AT_3.name;
const AT_S: &str = M4_AT_S.name;
const PLAIN: &str = "tlsf, no ECC";
const CODED: &str = "tlsf, ECC";
const BURST_CALLS: [&str; 4] = [
    "sealed/read [u32; 32], burst",
    "sealed/write [u32; 32], burst",
    "sealed/read [u8; 128], burst",
    "sealed/write [u8; 128], burst",
];
const VALID_CALLS: [&str; 4] = [
    "lock/TLSF heap of 64 KiB: filled with 12-byte blocks, and each freed",
    "lock/TLSF heap of 16 MiB: filled with 12-byte blocks, and each freed",
    "lock/TLSF heap of 64 KiB: alloc, realloc and free, aligned up to 4 KiB",
    "lock/TLSF heap of 16 MiB: alloc, realloc and free, aligned up to 4 KiB",
];

fn each(figures: &Figures, keys: &[&str]) -> Result<Vec<f64>> {
    keys.iter().map(|key| figures.get(key)).collect()
}

/// Our alloc and free of a fixed block over a peer's.
fn pair_ratio(figures: &Figures, ours: &str, peer: &str) -> Result<Vec<f64>> {
    let pair = |name| figures.get(&format!("blocks/{name}/mean"));
    Ok(vec![pair(ours)? / pair(peer)?])
}

fn further_set(figures: &Figures) -> Result<Vec<f64>> {
    let flash = |name: String| figures.get(&format!("size/{name}/flash"));
    let more =
        |ecc| Ok(flash(format!("two such sets, {ecc}"))? - flash(format!("TLSF heap, {ecc}"))?);
    ["no ECC", "ECC"].into_iter().map(more).collect()
}

const OTHER_PACKETS: [&str; 3] = ["64 B", "9,216 B", "1,536 B with a reserve"];

/// One figure of `packets` less another. Both are printed with four decimals.
fn excess(figures: &Figures, ours: &str, base: &str) -> Result<f64> {
    let [ours, base] = [ours, base].map(|key| figures.get(&format!("packets/{key}")));
    Ok(((ours? - base?) * 1e3).round() / 1e3)
}

fn buffer_over_box(figures: &Figures, rows: &[&str]) -> Result<Vec<f64>> {
    let rows = rows.iter().flat_map(|row| [format!("{row}, no ECC"), format!("{row}, ECC")]);
    let over_box = |row, way| excess(figures, &format!("{row}/{way}"), &format!("{row}/box"));
    rows.flat_map(|row| [over_box(row.clone(), "by size"), over_box(row, "by name")]).collect()
}

fn beside_a_reserve(figures: &Figures) -> Result<Vec<f64>> {
    let more = |ecc| {
        excess(
            figures,
            &format!("1,536 B beside a reserve, {ecc}/box"),
            &format!("1,536 B, {ecc}/box"),
        )
    };
    ["no ECC", "ECC"].into_iter().map(more).collect()
}

#[rustfmt::skip]
pub(super) const GOALS: &[Goal] = &[
    // The heap's speed
    Goal { status: Held, build: AT_3, reach: 0.8, aim: Some(0.74), unit: Ratio, group: Traces,
        name: "Default heap, no ECC: mean call over the faster of rlsf and talc, averaged over the traces",
        measure: |it| Ok(vec![average_call_ratio(it, PLAIN)?]) },
    Goal { status: Held, build: AT_S, reach: 0.8, aim: Some(0.74), unit: Ratio, group: Traces,
        name: "Default heap, no ECC: mean call over the faster of rlsf and talc, averaged over the traces",
        measure: |it| Ok(vec![average_call_ratio(it, PLAIN)?]) },
    Goal { status: Held, build: AT_3, reach: 0.99, aim: None, unit: Ratio, group: Traces,
        name: "Default heap, no ECC: that ratio on each trace",
        measure: |it| call_ratios(it, PLAIN) },
    Goal { status: Held, build: AT_S, reach: 0.99, aim: None, unit: Ratio, group: Traces,
        name: "Default heap, no ECC: that ratio on each trace",
        measure: |it| call_ratios(it, PLAIN) },
    Goal { status: Held, build: AT_3, reach: 1.3, aim: Some(1.15), unit: Ratio, group: Traces,
        name: "Default heap, ECC: that ratio, averaged over the traces",
        measure: |it| Ok(vec![average_call_ratio(it, CODED)?]) },
    Goal { status: Held, build: AT_S, reach: 1.3, aim: Some(1.15), unit: Ratio, group: Traces,
        name: "Default heap, ECC: that ratio, averaged over the traces",
        measure: |it| Ok(vec![average_call_ratio(it, CODED)?]) },
    Goal { status: Held, build: AT_3, reach: 0.99, aim: None, unit: Ratio, group: Cycles,
        name: "Default heap, no ECC: that ratio in modelled cycles, on four other traces",
        measure: |it| Ok(vec![average_cycle_ratio(it, "trace cycles", PLAIN)?]) },
    Goal { status: Held, build: AT_S, reach: 0.99, aim: None, unit: Ratio, group: Cycles,
        name: "Default heap, no ECC: that ratio in modelled cycles, on four other traces",
        measure: |it| Ok(vec![average_cycle_ratio(it, "trace cycles", PLAIN)?]) },
    Goal { status: Held, build: AT_3, reach: 1.36, aim: None, unit: Ratio, group: Cycles,
        name: "Default heap, ECC: that ratio in modelled cycles",
        measure: |it| Ok(vec![average_cycle_ratio(it, "trace cycles", CODED)?]) },
    Goal { status: Held, build: AT_S, reach: 1.36, aim: None, unit: Ratio, group: Cycles,
        name: "Default heap, ECC: that ratio in modelled cycles",
        measure: |it| Ok(vec![average_cycle_ratio(it, "trace cycles", CODED)?]) },
    Goal { status: Held, build: AT_3, reach: 130.0, aim: Some(110.0), unit: Count, group: Traces,
        name: "Worst served alloc or free, no ECC",
        measure: |it| Ok(vec![worst_call(it, PLAIN)?]) },
    Goal { status: Held, build: AT_S, reach: 130.0, aim: Some(110.0), unit: Count, group: Traces,
        name: "Worst served alloc or free, no ECC",
        measure: |it| Ok(vec![worst_call(it, PLAIN)?]) },
    Goal { status: Held, build: AT_3, reach: 205.0, aim: Some(180.0), unit: Count, group: Traces,
        name: "Worst served alloc or free, ECC",
        measure: |it| Ok(vec![worst_call(it, CODED)?]) },
    Goal { status: Held, build: AT_S, reach: 205.0, aim: Some(180.0), unit: Count, group: Traces,
        name: "Worst served alloc or free, ECC",
        measure: |it| Ok(vec![worst_call(it, CODED)?]) },
    Goal { status: Held, build: M0_AT_3.name, reach: 152.0, aim: Some(145.0), unit: Count, group: OtherCores,
        name: "Mean call, no ECC",
        measure: |it| Ok(vec![average_call(it, PLAIN)?]) },
    Goal { status: Held, build: M0_AT_3.name, reach: 225.0, aim: Some(190.0), unit: Count, group: OtherCores,
        name: "Mean call, ECC",
        measure: |it| Ok(vec![average_call(it, CODED)?]) },
    Goal { status: Held, build: RV32_AT_3.name, reach: 122.0, aim: Some(105.0), unit: Count, group: OtherCores,
        name: "Mean call, no ECC",
        measure: |it| Ok(vec![average_call(it, PLAIN)?]) },
    Goal { status: Held, build: RV32_AT_3.name, reach: 182.0, aim: Some(160.0), unit: Count, group: OtherCores,
        name: "Mean call, ECC",
        measure: |it| Ok(vec![average_call(it, CODED)?]) },
    Goal { status: Held, build: AT_3, reach: 1.5, aim: Some(0.8), unit: Ratio, group: OtherHeaps,
        name: "An added region, no ECC: mean call over the faster peer's",
        measure: |it| Ok(vec![average_call_ratio(it, "added region, no ECC")?]) },
    Goal { status: Held, build: AT_S, reach: 1.5, aim: Some(0.8), unit: Ratio, group: OtherHeaps,
        name: "An added region, no ECC: mean call over the faster peer's",
        measure: |it| Ok(vec![average_call_ratio(it, "added region, no ECC")?]) },
    Goal { status: Held, build: AT_3, reach: 2.8, aim: Some(1.3), unit: Ratio, group: OtherHeaps,
        name: "An added region, ECC: that ratio",
        measure: |it| Ok(vec![average_call_ratio(it, "added region, ECC")?]) },
    Goal { status: Held, build: AT_S, reach: 2.8, aim: Some(1.3), unit: Ratio, group: OtherHeaps,
        name: "An added region, ECC: that ratio",
        measure: |it| Ok(vec![average_call_ratio(it, "added region, ECC")?]) },
    Goal { status: Held, build: AT_3, reach: 0.75, aim: None, unit: Ratio, group: OtherHeaps,
        name: "Classes before the heap, ECC: that ratio on cjson / lua",
        measure: |it| Ok(call_ratios(it, "classes + tlsf, ECC")?[..2].to_vec()) },
    Goal { status: Held, build: AT_S, reach: 0.75, aim: None, unit: Ratio, group: OtherHeaps,
        name: "Classes before the heap, ECC: that ratio on cjson / lua",
        measure: |it| Ok(call_ratios(it, "classes + tlsf, ECC")?[..2].to_vec()) },

    // The heap's arena
    Goal { status: Held, build: AT_3, reach: 1.01, aim: Some(0.95), unit: Ratio, group: Arenas,
        name: "Smallest arena on each trace, no ECC, over the better of rlsf and talc",
        measure: |it| arena_ratios(it, PLAIN) },
    Goal { status: Held, build: AT_3, reach: 1.01, aim: None, unit: Ratio, group: Arenas,
        name: "That arena with `fit = best`",
        measure: |it| arena_ratios(it, "best, no ECC") },
    Goal { status: Held, build: PC, reach: 1.03, aim: Some(0.9), unit: Ratio, group: LongRuns,
        name: "Smallest arena on each mix of the long runs, no ECC, over the better of rlsf and talc",
        measure: long_run_ratios },

    // Flash, and dev builds
    Goal { status: Open, build: AT_S, reach: 3_150.0, aim: Some(2_000.0), unit: Count, group: Sizes,
        name: "Flash of a global heap with realloc, no ECC",
        measure: |it| each(it, &["global/tlsf, no ECC/flash"]) },
    Goal { status: Open, build: AT_S, reach: 9_100.0, aim: Some(7_000.0), unit: Count, group: Sizes,
        name: "Flash of a global heap with realloc, ECC",
        measure: |it| each(it, &["global/tlsf, ECC/flash"]) },
    Goal { status: Held, build: AT_S, reach: 800.0, aim: Some(410.0), unit: Count, group: Sizes,
        name: "Flash of a further set with a heap: without ECC / with",
        measure: further_set },
    Goal { status: Held, build: AT_S, reach: 400.0, aim: None, unit: Count, group: Sizes,
        name: "Flash of the example set, no ECC",
        measure: |it| each(it, &["size/example set, no ECC/flash"]) },
    Goal { status: Open, build: AT_S, reach: 1_500.0, aim: None, unit: Count, group: Sizes,
        name: "Flash of the example set, ECC",
        measure: |it| each(it, &["size/example set, ECC/flash"]) },
    Goal { status: Held, build: DEV.name, reach: 2.2, aim: Some(1.5), unit: Ratio, group: DevBuilds,
        name: "Image of a tiny firmware over embedded-alloc's",
        measure: |it| Ok(vec![image_ratio(it)?]) },
    Goal { status: Held, build: DEV.name, reach: 3_000.0, aim: Some(1_500.0), unit: Count, group: DevBuilds,
        name: "Stack of that firmware",
        measure: |it| each(it, &["dev/classes + tlsf, ECC/stack"]) },
    Goal { status: Open, build: DEV_SMALL_DEPS.name, reach: 1.6, aim: Some(1.2), unit: Ratio, group: DevBuilds,
        name: "Image of a tiny firmware over embedded-alloc's",
        measure: |it| Ok(vec![image_ratio(it)?]) },

    // Fixed blocks
    Goal { status: Held, build: AT_3, reach: 21.0, aim: Some(16.0), unit: Count, group: Blocks,
        name: "`PoolBox` alloc + drop, no ECC, to the nearest instruction",
        measure: |it| Ok(vec![it.get("blocks/PoolBox, no ECC/mean")?.round()]) },
    Goal { status: Held, build: AT_3, reach: 59.0, aim: Some(45.0), unit: Count, group: Blocks,
        name: "`PoolBox` alloc + drop, ECC, to the nearest instruction",
        measure: |it| Ok(vec![it.get("blocks/PoolBox, ECC/mean")?.round()]) },
    Goal { status: Held, build: AT_S, reach: 22.0, aim: Some(18.0), unit: Count, group: Blocks,
        name: "`PoolBox` alloc + drop, no ECC, to the nearest instruction",
        measure: |it| Ok(vec![it.get("blocks/PoolBox, no ECC/mean")?.round()]) },
    Goal { status: Held, build: AT_S, reach: 64.0, aim: Some(45.0), unit: Count, group: Blocks,
        name: "`PoolBox` alloc + drop, ECC",
        measure: |it| each(it, &["blocks/PoolBox, ECC/mean"]) },
    Goal { status: Held, build: AT_3, reach: 1.6, aim: None, unit: Ratio, group: Blocks,
        name: "`PoolBox` alloc + drop, no ECC, over heapless",
        measure: |it| pair_ratio(it, "PoolBox, no ECC", "heapless") },
    Goal { status: Held, build: AT_3, reach: 0.5, aim: None, unit: Ratio, group: Blocks,
        name: "`PoolBox` alloc + drop, ECC, over rlsf",
        measure: |it| pair_ratio(it, "PoolBox, ECC", "rlsf") },
    Goal { status: Held, build: AT_S, reach: 0.5, aim: None, unit: Ratio, group: Blocks,
        name: "`PoolBox` alloc + drop, ECC, over rlsf",
        measure: |it| pair_ratio(it, "PoolBox, ECC", "rlsf") },
    Goal { status: Held, build: AT_3, reach: 45.0, aim: None, unit: Count, group: Blocks,
        name: "Worst `PoolBox` alloc or drop, ECC",
        measure: |it| each(it, &["blocks/PoolBox, ECC/worst"]) },
    Goal { status: Held, build: AT_S, reach: 45.0, aim: None, unit: Count, group: Blocks,
        name: "Worst `PoolBox` alloc or drop, ECC",
        measure: |it| each(it, &["blocks/PoolBox, ECC/worst"]) },
    Goal { status: Held, build: AT_3, reach: 280.0, aim: None, unit: Count, group: Blocks,
        name: "`EccBox::read` of 128 bytes, as words / as bytes",
        measure: |it| each(it, &["sealed/read [u32; 32]", "sealed/read [u8; 128]"]) },
    Goal { status: Held, build: AT_S, reach: 280.0, aim: None, unit: Count, group: Blocks,
        name: "`EccBox::read` of 128 bytes, as words / as bytes",
        measure: |it| each(it, &["sealed/read [u32; 32]", "sealed/read [u8; 128]"]) },
    Goal { status: Held, build: AT_3, reach: 280.0, aim: Some(200.0), unit: Count, group: Blocks,
        name: "`EccBox::write` of 128 bytes, as words / as bytes",
        measure: |it| each(it, &["sealed/write [u32; 32]", "sealed/write [u8; 128]"]) },
    Goal { status: Held, build: AT_S, reach: 280.0, aim: Some(200.0), unit: Count, group: Blocks,
        name: "`EccBox::write` of 128 bytes, as words / as bytes",
        measure: |it| each(it, &["sealed/write [u32; 32]", "sealed/write [u8; 128]"]) },
    Goal { status: Held, build: AT_3, reach: 280.0, aim: None, unit: Count, group: Blocks,
        name: "`ecc = burst`: read / write of 128 bytes as words, then as bytes",
        measure: |it| each(it, &BURST_CALLS) },
    Goal { status: Held, build: AT_S, reach: 280.0, aim: None, unit: Count, group: Blocks,
        name: "`ecc = burst`: read / write of 128 bytes as words, then as bytes",
        measure: |it| each(it, &BURST_CALLS) },

    // Packets
    Goal { status: Held, build: AT_3, reach: 10.0, aim: None, unit: Count, group: Blocks,
        name: "`PoolBuf` of 1,536 bytes, take + drop, more than a `PoolBox`: by size / by name, without ECC, then with",
        measure: |it| buffer_over_box(it, &["1,536 B"]) },
    Goal { status: Held, build: AT_S, reach: 10.0, aim: None, unit: Count, group: Blocks,
        name: "`PoolBuf` of 1,536 bytes, take + drop, more than a `PoolBox`: by size / by name, without ECC, then with",
        measure: |it| buffer_over_box(it, &["1,536 B"]) },
    Goal { status: Held, build: AT_3, reach: 10.0, aim: None, unit: Count, group: Blocks,
        name: "The most of those, for blocks of 64 and 9,216 bytes and with a reserve",
        measure: |it| Ok(vec![buffer_over_box(it, &OTHER_PACKETS)?.into_iter().fold(f64::MIN, f64::max)]) },
    Goal { status: Held, build: AT_S, reach: 10.0, aim: None, unit: Count, group: Blocks,
        name: "The most of those, for blocks of 64 and 9,216 bytes and with a reserve",
        measure: |it| Ok(vec![buffer_over_box(it, &OTHER_PACKETS)?.into_iter().fold(f64::MIN, f64::max)]) },
    Goal { status: Held, build: AT_3, reach: 0.0, aim: None, unit: Count, group: Blocks,
        name: "`PoolBox` take + drop in a class without a reserve, more for a reserve in another: without ECC / with",
        measure: beside_a_reserve },
    Goal { status: Held, build: AT_S, reach: 0.0, aim: None, unit: Count, group: Blocks,
        name: "`PoolBox` take + drop in a class without a reserve, more for a reserve in another: without ECC / with",
        measure: beside_a_reserve },

    // Time under the lock
    Goal { status: Held, build: AT_3, reach: 600.0, aim: None, unit: Count, group: Bounds,
        name: "Longest lock of a valid call on a TLSF heap of 64 KiB / 16 MiB: full, then fragmented",
        measure: |it| each(it, &VALID_CALLS) },
    Goal { status: Held, build: AT_S, reach: 600.0, aim: None, unit: Count, group: Bounds,
        name: "Longest lock of a valid call on a TLSF heap of 64 KiB / 16 MiB: full, then fragmented",
        measure: |it| each(it, &VALID_CALLS) },

    // Firmware written in C. To beat a peer is to be under 1.
    Goal { status: Held, build: AT_S, reach: 0.99, aim: None, unit: Ratio, group: CPeers,
        name: "From C, classes, no ECC: worst call on each trace over the better of `heap_4.c` and newlib-nano",
        measure: |it| c_peers::worst_ratios(it, "classes, no ECC", &TRACES) },
    Goal { status: Held, build: AT_S, reach: 0.99, aim: None, unit: Ratio, group: CPeers,
        name: "From C, classes, ECC: that ratio",
        measure: |it| c_peers::worst_ratios(it, "classes, ECC", &TRACES) },
    Goal { status: Open, build: AT_S, reach: 0.99, aim: None, unit: Ratio, group: CPeers,
        name: "From C, a heap, no ECC: that ratio",
        measure: |it| c_peers::worst_ratios(it, "heap, no ECC", &TRACES) },
    Goal { status: Held, build: AT_S, reach: 0.99, aim: None, unit: Ratio, group: CPeers,
        name: "From C, a heap, no ECC: that ratio on lua / sqlite",
        measure: |it| c_peers::worst_ratios(it, "heap, no ECC", &["lua", "sqlite"]) },
    Goal { status: Open, build: AT_S, reach: 0.99, aim: None, unit: Ratio, group: CPeers,
        name: "From C, a heap, ECC: that ratio on each trace",
        measure: |it| c_peers::worst_ratios(it, "heap, ECC", &TRACES) },

    // What `debug` costs
    Goal { status: Held, build: AT_S, reach: 1_100.0, aim: None, unit: Count, group: Debug,
        name: "`debug`: alloc + free of 64 B in a class",
        measure: |it| each(it, &["options/64 B in a class/debug"]) },
    Goal { status: Held, build: AT_S, reach: 2_000.0, aim: None, unit: Count, group: Debug,
        name: "`debug`: alloc + free of 256 B on the heap",
        measure: |it| each(it, &["options/256 B on the heap/debug"]) },
    Goal { status: Open, build: AT_S, reach: 700.0, aim: None, unit: Count, group: Debug,
        name: "`debug`: alloc + free in a class, with `fill = false`",
        measure: |it| each(it, &["options/64 B in a class/debug without fill"]) },
    Goal { status: Open, build: AT_S, reach: 1_100.0, aim: None, unit: Count, group: Debug,
        name: "`debug`: alloc + free of 256 B / 4 KiB on the heap, with `fill = false`",
        measure: |it| each(it, &["options/256 B on the heap/debug without fill", "options/4096 B on the heap/debug without fill"]) },

    // What accounts cost
    Goal { status: Held, build: AT_S, reach: 80.0, aim: None, unit: Count, group: Accounts,
        name: "Accounts add to an alloc + free in a class, without / with ECC",
        measure: |it| each(it, &["accounts/64 B in a class, no ECC/added", "accounts/64 B in a class, ECC/added"]) },
    Goal { status: Open, build: AT_S, reach: 80.0, aim: None, unit: Count, group: Accounts,
        name: "Accounts add to an alloc + free on the heap, without / with ECC",
        measure: |it| each(it, &["accounts/256 B on the heap, no ECC/added", "accounts/256 B on the heap, ECC/added"]) },
];
