//! The stress program, which is the same on both chips.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use xshell::Shell;

use super::{Run, build_for_two_cores, figures};

/// With fewer of any of these, the cores have hardly met and a pass proves nothing.
const LEAST: [(&str, f64); 4] = [
    ("frees of the other core's blocks", 40_000.0),
    ("waits", 1_000.0),
    ("wakes by the other core", 500.0),
    ("contended locks", 5_000.0),
];

fn counts(printed: &str) -> Result<String> {
    let counts = LEAST.iter().map(|&(name, least)| {
        let (_, count) = figures(printed).find(|it| it.0 == name).context(name)?;
        ensure!(count >= least, "only {count} {name}, and a pass needs {least}");
        Ok(format!("{count} {name}"))
    });
    Ok(counts.collect::<Result<Vec<_>>>()?.join(", "))
}

pub(super) fn check(
    shell: &Shell,
    target: &str,
    run: impl Fn(&Path) -> Result<Run>,
) -> Result<String> {
    let run_with = |mistake| run(&build_for_two_cores(shell, "stress", target, mistake)?);
    let counts = counts(&run_with("")?.ended_with(0)?)?;
    let fault = run_with("single-core-lock")?.fault().context("with a single-core lock")?;
    Ok(format!("{counts}; with a single-core lock, \"{fault}\""))
}

#[test]
fn too_few_contended_locks_fail() {
    let printed: String = LEAST.iter().map(|(name, least)| format!("{name}\t{least}\n")).collect();
    assert!(counts(&printed).is_ok());
    assert!(counts(&printed.replace("locks\t5000", "locks\t4999")).is_err());
    assert!(counts(&printed.replace("waits", "other")).is_err());
}
