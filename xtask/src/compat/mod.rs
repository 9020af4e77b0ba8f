//! A program written against the last release still builds and links.

mod api;

use std::env;

use anyhow::{Result, ensure};
use xshell::{Shell, cmd};

/// The package that declares the sets. Its folder `release` holds the snapshots.
const PACKAGE: &str = "tests/api/compat";

/// What the second text breaks of the first one's promises.
type Compare = fn(&str, &str) -> Vec<String>;

fn missing_lines(released: &str, now: &str) -> Vec<String> {
    released.lines().filter(|line| !now.lines().any(|it| it == *line)).map(String::from).collect()
}

/// With `RELEASE=1`, what passes becomes the new snapshot. A missing one is then made.
pub(crate) fn check(shell: &Shell) -> Result<()> {
    let root = shell.current_dir();
    let _builds = shell.push_env("CARGO_TARGET_DIR", root.join("target/compat"));
    let auto_traits = cmd!(shell, "cargo run -q --manifest-path {PACKAGE}/Cargo.toml").read()?;
    let snapshots: [(&str, String, Compare); 2] = [
        ("api.txt", api::list(shell)?, api::losses),
        ("auto-traits.txt", auto_traits + "\n", missing_lines),
    ];
    let renew = env::var_os("RELEASE").is_some();
    let mut losses = Vec::new();
    for (name, now, compare) in &snapshots {
        shell.write_file(format!("target/compat/{name}"), now)?;
        let file = format!("{PACKAGE}/release/{name}");
        if !renew || shell.path_exists(&file) {
            let lost = compare(&shell.read_file(&file)?, now);
            losses.extend(lost.iter().map(|loss| format!("{name}: {loss}")));
        }
    }
    ensure!(
        losses.is_empty(),
        "{} losses against {PACKAGE}/release; today's lists are in target/compat\n{}",
        losses.len(),
        losses.join("\n")
    );
    if renew {
        for (name, now, _) in snapshots {
            shell.write_file(format!("{PACKAGE}/release/{name}"), now)?;
        }
    }
    Ok(())
}

#[test]
fn only_a_line_that_is_gone_is_a_loss() {
    assert_eq!(missing_lines("A: Send\nA: Sync\n", "B: Sync\nA: Send\n"), ["A: Sync"]);
}
