//! RAM taken and heap offered, as rows of `SUBJECT <= FIGURES` or `SUBJECT >= FIGURES`.

use std::collections::HashMap;

use anyhow::Result;
use xshell::{Shell, cmd};

use super::PACKAGE;
use crate::board::RV32;

pub(super) fn measure(shell: &Shell, target: &str) -> Result<String> {
    // This folder's settings link for a board, and start QEMU.
    let _in_firmware = shell.push_dir("firmware");
    let more_ram: &[&str] = if target == RV32 { &["--", "-m", "512M"] } else { &[] };
    let run = cmd!(
        shell,
        "timeout 1200 cargo run -q --manifest-path ../{PACKAGE}/Cargo.toml --target {target} {more_ram...}"
    );
    Ok(run.read()? + "\n")
}

/// A row's subject with its bound, and its figures.
fn row(line: &str) -> Option<(&str, Vec<u64>)> {
    let (subject, figures) = line.split_at(line.rfind("= ")? + 1);
    Some((subject, figures.split_whitespace().map(str::parse).collect::<Result<_, _>>().ok()?))
}

pub(super) fn losses(released: &str, now: &str) -> Vec<String> {
    let now: HashMap<_, _> = now.lines().filter_map(row).collect();
    let loss = |line: &str| {
        let Some((subject, then)) = row(line) else { return Some(format!("unreadable: {line}")) };
        let holds = if subject.ends_with("<=") { u64::le } else { u64::ge };
        match now.get(subject).filter(|now| now.len() == then.len()) {
            Some(now) if now.iter().zip(&then).all(|(now, then)| holds(now, then)) => None,
            Some(now) => Some(format!("{subject} {then:?}, but is {now:?}")),
            None => Some(format!("no longer measured: {line}")),
        }
    };
    released.lines().filter(|line| !line.starts_with('#')).filter_map(loss).collect()
}

#[test]
fn only_a_worse_or_missing_figure_is_a_loss() {
    let released = "# a comment\nheap = 32: RAM_BYTES <= 90 60\nheap = 32: total >= 16 24\n";
    let after = |from, to| losses(released, &released.replace(from, to));
    for (from, to) in [("90", "90"), ("90", "89"), ("24", "25"), ("# a comment", "new <= 1")] {
        assert_eq!(after(from, to), [""; 0]);
    }
    assert_eq!(after("60", "61"), ["heap = 32: RAM_BYTES <= [90, 60], but is [90, 61]"]);
    assert_eq!(after("16", "15"), ["heap = 32: total >= [16, 24], but is [15, 24]"]);
    for (from, to) in [("total", "free"), (" 24", ""), ("<=", ">=")] {
        assert!(after(from, to)[0].starts_with("no longer measured"));
    }
    assert_eq!(losses("total >= many", released), ["unreadable: total >= many"]);
}
