//! The tests of the members that a plain `cargo test` leaves out.

use anyhow::Result;
use xshell::{Cmd, Shell, cmd};

const PACKAGES: [&str; 6] =
    ["cargo-pools", "long-runs", "pool-c-tests", "pool-loom-tests", "tcp-link", "xtask"];

/// Always for all of them, as another choice would unify other features and build anew.
pub(crate) fn cargo_test(shell: &Shell) -> Cmd<'_> {
    cmd!(shell, "cargo test -q").args(PACKAGES.iter().flat_map(|package| ["-p", package]))
}

pub(crate) fn test(shell: &Shell) -> Result<()> {
    Ok(cargo_test(shell).run()?)
}
