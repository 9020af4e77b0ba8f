//! Runs real parts' own HALs and two cores in emulators, and glibc's tests on the C functions.

mod cycles;
mod glibc;
mod m33;
mod rp2040;
mod stm32f4;
mod stress;

use std::{path::PathBuf, process::Output};

use anyhow::{Result, bail, ensure};
use xshell::{Cmd, Shell, cmd};

pub(crate) use self::cycles::publish as publish_cycles;

/// It returns what it has seen, as a line.
type Check = fn(&Shell) -> Result<String>;

const CHECKS: [(&str, Check); 8] = [
    ("RP2040, example", rp2040::example),
    ("RP2040, stress", rp2040::stress),
    ("RP2040, cycles", cycles::summary),
    ("STM32F405, example", stm32f4::example),
    ("two Cortex-M33s, example", m33::example),
    ("two Cortex-M33s, stress", m33::stress),
    ("two Cortex-M33s, contexts", m33::contexts),
    ("glibc's tests", glibc::run_all),
];

pub(crate) fn run_all(shell: &Shell) -> Result<()> {
    let mut failed = Vec::new();
    for (name, check) in CHECKS {
        match check(shell) {
            Ok(seen) => println!("{name}: {seen}"),
            Err(error) => {
                println!("{name}: FAILED: {error:#}");
                failed.push(name);
            }
        }
    }
    ensure!(failed.is_empty(), "{}", failed.join("; "));
    Ok(())
}

/// The folder of `cargo xtask chips`, so that each HAL is built once.
fn builds(shell: &Shell) -> PathBuf {
    shell.current_dir().join("target/chips")
}

/// A cargo command in a project's own folder, where its settings apply.
fn cargo<'a>(shell: &'a Shell, project: &str, command: &str) -> Cmd<'a> {
    let builds = builds(shell);
    cmd!(shell, "env -C {project} cargo {command} -q --locked --target-dir {builds}").quiet()
}

/// Builds a program of `tests/parts/two-cores`, with a planted mistake or with "".
fn build_for_two_cores(
    shell: &Shell,
    program: &str,
    target: &str,
    mistake: &str,
) -> Result<PathBuf> {
    cargo(shell, "tests/parts", "build")
        .args(["--release", "-p", "two-cores", "--bin", program])
        .args(["--target", target, "--features", mistake])
        .run()?;
    Ok(builds(shell).join(target).join("release").join(program))
}

/// A program that has ended.
struct Run {
    code: Option<i32>,
    printed: String,
}

impl Run {
    fn of(command: Cmd<'_>) -> Result<Self> {
        let Output { status, stdout, stderr } = command.ignore_status().output()?;
        let printed = String::from_utf8_lossy(&[stdout, stderr].concat()).into_owned();
        Ok(Self { code: status.code(), printed })
    }

    /// What it printed, if it ended with that code.
    fn ended_with(self, expected: i32) -> Result<String> {
        let Self { code, printed } = self;
        ensure!(code == Some(expected), "it ended with {code:?}, not {expected}:\n{printed}");
        Ok(printed)
    }

    /// The fault that the firmware itself has reported. A run that merely timed out has none.
    fn fault(self) -> Result<String> {
        let printed = self.ended_with(1)?;
        let fault = printed.lines().find_map(|line| line.strip_prefix("fault on core "));
        let fault = fault.and_then(|line| line.split_once(": "));
        let Some((_, fault)) = fault else { bail!("it reported no fault:\n{printed}") };
        Ok(fault.rsplit_once(" (").map_or(fault, |(text, _place)| text).to_owned())
    }
}

/// The `name<TAB>value` lines of an output.
fn figures(printed: &str) -> impl Iterator<Item = (&str, f64)> {
    let pairs = printed.lines().filter_map(|line| line.split_once('\t'));
    pairs.filter_map(|(name, value)| Some((name, value.parse().ok()?)))
}

#[test]
fn only_a_reported_fault_counts_as_one() {
    let fault =
        |code, printed: &str| Run { code: Some(code), printed: printed.into() }.fault().ok();
    let torn = "fault on core 1: a torn block (worker.rs:1:2)\n";
    assert_eq!(fault(1, torn).as_deref(), Some("a torn block"));
    assert_eq!([fault(0, torn), fault(124, torn), fault(1, "no such file")], [None, None, None]);
}
