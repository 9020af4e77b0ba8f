//! The emulated RP2040.

use std::path::Path;

use anyhow::{Result, ensure};
use xshell::{Shell, cmd};

use super::{Run, builds, cargo};
use crate::board::M0;

/// The emulator's exit code when the chip has run for as long as was asked.
const TIME_IS_UP: i32 = 2;
/// Twice through the example's patterns, so that each of its four blocks is waited for and reused.
const PATTERNS: usize = 10;

/// For at most so much of the chip's time.
pub(super) fn run(shell: &Shell, elf: &Path, milliseconds: u32) -> Result<Run> {
    cargo(shell, "tests/parts", "build").args(["-p", "emulator", "--profile", "host"]).run()?;
    let (emulator, image) = (builds(shell).join("host/emulator"), elf.with_extension("bin"));
    cmd!(shell, "arm-none-eabi-objcopy -O binary {elf} {image}").quiet().run()?;
    Run::of(cmd!(shell, "timeout 300 {emulator} {image}").arg(milliseconds.to_string()))
}

/// How long the example means the LED to be on, then off, and so on.
fn intended_milliseconds() -> Vec<u32> {
    let pattern = |count| {
        let pause = move |blink| if blink == count { 1_200 } else { 200 };
        (1..=count).flat_map(move |blink| [50 * blink, pause(blink)])
    };
    (1..=5).cycle().take(PATTERNS).flat_map(pattern).collect()
}

pub(super) fn example(shell: &Shell) -> Result<String> {
    cargo(shell, "examples/rp2040", "build").arg("--release").run()?;
    let elf = builds(shell).join(M0).join("release/rp2040-pools");
    let intended = intended_milliseconds();
    let printed = run(shell, &elf, intended.iter().sum::<u32>() + 25)?.ended_with(TIME_IS_UP)?;
    let changes: Vec<u32> = printed
        .lines()
        .filter_map(|line| line.strip_prefix("LED ")?.split(' ').nth(2)?.parse().ok())
        .collect();
    let seen: Vec<_> = changes.windows(2).map(|pair| pair[1] - pair[0]).collect();
    ensure!(
        seen.len() == intended.len()
            && seen.iter().zip(&intended).all(|(a, b)| a.abs_diff(*b) <= 1),
        "the LED's times are {seen:?}, not {intended:?}"
    );
    Ok(format!("core 1 shows {PATTERNS} patterns from core 0, {} blinks, on time", seen.len() / 2))
}

pub(super) fn stress(shell: &Shell) -> Result<String> {
    super::stress::check(shell, M0, |elf| run(shell, elf, 3_000))
}
