//! Modelled RP2040 cycles, of ours and the peers under the HAL's lock.

use std::collections::HashMap;

use anyhow::{Context, Result};
use xshell::Shell;

use super::{builds, cargo, figures, rp2040};
use crate::{board::M0, page::Table};

const PAGE: &str = "docs/reference/measurements.md";
const PROGRAMS: [&str; 4] = ["blocks", "plain_heap", "ecc_heap", "peer_heaps"];
const BOXES: [&str; 4] = ["the lock alone", "`PoolBox`, no ECC", "`PoolBox`, ECC", "heapless"];
const HEAPS: [&str; 5] = ["heap, no ECC", "heap, ECC", "talc", "rlsf", "embedded-alloc, TLSF"];
const TRACES: [&str; 4] = ["cjson", "lua", "mbedtls-rsa", "sqlite"];

struct Cycles(HashMap<String, f64>);

impl Cycles {
    fn measure(shell: &Shell, profile: &str) -> Result<Self> {
        cargo(shell, "tests/parts", "build")
            .args(["-p", "cycles", "--target", M0, "--profile", profile])
            .run()?;
        let mut all = HashMap::new();
        for program in PROGRAMS {
            let elf = builds(shell).join(M0).join(profile).join(program);
            let printed = rp2040::run(shell, &elf, 5_000)?.ended_with(0).context(program)?;
            all.extend(figures(&printed).map(|(name, value)| (name.to_owned(), value)));
        }
        Ok(Self(all))
    }

    fn get(&self, key: &str) -> Result<f64> {
        self.0.get(key).copied().with_context(|| format!("no figure for {key}"))
    }

    fn pair(&self, name: &str) -> Result<f64> {
        self.get(&format!("blocks/{name}"))
    }

    /// The mean of the traces' mean calls, and the worst alloc or free in any.
    fn on_traces(&self, heap: &str) -> Result<[f64; 2]> {
        let (mut mean, mut worst) = (0.0, 0.0);
        for trace in TRACES {
            mean += self.get(&format!("trace/{heap}/{trace}/mean"))? / TRACES.len() as f64;
            worst = self.get(&format!("trace/{heap}/{trace}/worst"))?.max(worst);
        }
        Ok([mean, worst])
    }
}

pub(super) fn summary(shell: &Shell) -> Result<String> {
    let cycles = Cycles::measure(shell, "release")?;
    let pairs = BOXES.iter().chain(&HEAPS).map(|it| Ok(format!("{it} {:.0}", cycles.pair(it)?)));
    Ok(format!("alloc + free: {}", pairs.collect::<Result<Vec<_>>>()?.join("; ")))
}

pub(crate) fn publish(shell: &Shell) -> Result<()> {
    let [fast, small] = [Cycles::measure(shell, "fast")?, Cycles::measure(shell, "release")?];
    let whole = |cycles: f64| format!("{cycles:.0}");

    let mut pairs = Table::new(&["Cycles for alloc + free", "Opt-level 3", "Opt-level `s`"]);
    for name in BOXES.iter().chain(&HEAPS) {
        pairs.row(name, [fast.pair(name)?, small.pair(name)?].map(whole));
    }
    pairs.publish(shell, PAGE, "rp2040 blocks")?;

    let mut traces =
        Table::new(&["Cycles on the traces", "Mean, 3", "Worst, 3", "Mean, `s`", "Worst, `s`"]);
    for heap in HEAPS {
        let cells = [fast.on_traces(heap)?, small.on_traces(heap)?];
        traces.row(heap, cells.into_iter().flatten().map(whole));
    }
    traces.publish(shell, PAGE, "rp2040 traces")
}
