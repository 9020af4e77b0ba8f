//! Figures that are worked out from one build's measured ones.

use anyhow::{Result, ensure};

use super::TRACES;
use crate::figures::Figures;

/// The heaps that the goals are set against.
pub(super) const PEERS: [&str; 2] = ["rlsf", "talc"];

/// A heap's figure over the lower of the peers', where `key` names any heap's.
fn over_better_peer(figures: &Figures, heap: &str, key: impl Fn(&str) -> String) -> Result<f64> {
    let [first, second] = PEERS.map(|peer| figures.get(&key(peer)));
    Ok(figures.get(&key(heap))? / first?.min(second?))
}

fn average(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// For each trace, the mean call over the faster peer's.
pub(super) fn call_ratios(figures: &Figures, heap: &str) -> Result<Vec<f64>> {
    let ratio = |trace| over_better_peer(figures, heap, |it| format!("trace/{it}/{trace}/mean"));
    TRACES.into_iter().map(ratio).collect()
}

pub(super) fn average_call_ratio(figures: &Figures, heap: &str) -> Result<f64> {
    Ok(average(&call_ratios(figures, heap)?))
}

fn on_each_trace(figures: &Figures, heap: &str, figure: &str) -> Result<Vec<f64>> {
    TRACES.iter().map(|trace| figures.get(&format!("trace/{heap}/{trace}/{figure}"))).collect()
}

/// The mean call, with each trace weighing the same.
pub(super) fn average_call(figures: &Figures, heap: &str) -> Result<f64> {
    Ok(average(&on_each_trace(figures, heap, "mean")?))
}

/// The worst alloc or free on any trace.
pub(super) fn worst_call(figures: &Figures, heap: &str) -> Result<f64> {
    Ok(on_each_trace(figures, heap, "worst")?.into_iter().fold(0.0, f64::max))
}

/// For each trace, the smallest arena over the better peer's.
pub(super) fn arena_ratios(figures: &Figures, heap: &str) -> Result<Vec<f64>> {
    let ratio = |trace| over_better_peer(figures, heap, |it| format!("arena/{it}/{trace}"));
    TRACES.into_iter().map(ratio).collect()
}

/// For each mix of sizes, the default heap's smallest arena over the better peer's.
pub(super) fn long_run_ratios(figures: &Figures) -> Result<Vec<f64>> {
    let mixes = figures.names("long run");
    ensure!(!mixes.is_empty(), "no long run was measured");
    let ratio =
        |mix| over_better_peer(figures, "tlsf, no ECC", |it| format!("long run/{mix}/{it}"));
    mixes.into_iter().map(ratio).collect()
}

/// The mean call in modelled cycles over the faster peer's, averaged over the loads of a group.
pub(super) fn average_cycle_ratio(figures: &Figures, group: &str, heap: &str) -> Result<f64> {
    let loads = figures.names(group);
    ensure!(!loads.is_empty(), "no cycles were modelled");
    let ratio = |load| over_better_peer(figures, heap, |it| format!("{group}/{load}/{it}"));
    Ok(average(&loads.into_iter().map(ratio).collect::<Result<Vec<_>>>()?))
}

/// A dev build's image over embedded-alloc's.
pub(super) fn image_ratio(figures: &Figures) -> Result<f64> {
    Ok(figures.get("dev/classes + tlsf, ECC/image")?
        / figures.get("dev/embedded-alloc, TLSF/image")?)
}

#[test]
fn each_trace_is_set_against_its_own_faster_peer() {
    let mut figures = Figures::default();
    for (heap, means) in
        [("ours", [60; 4]), ("rlsf", [30, 90, 60, 240]), ("talc", [90, 40, 70, 120])]
    {
        for (trace, mean) in TRACES.into_iter().zip(means) {
            figures.insert(format!("trace/{heap}/{trace}/mean"), mean.into()).unwrap();
        }
    }
    assert_eq!(call_ratios(&figures, "ours").unwrap(), [2.0, 1.5, 1.0, 0.5]);
    assert_eq!(average_call_ratio(&figures, "ours").unwrap(), 1.25);
    assert!(long_run_ratios(&figures).is_err());
}
