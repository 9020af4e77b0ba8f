//! `examples/stm32f4`, started as a newcomer starts it.

use std::{
    io::{BufRead, BufReader},
    process::{Command, Stdio},
    sync::mpsc,
    thread,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use xshell::Shell;

use super::cargo;

const PROJECT: &str = "examples/stm32f4";
const LAST_LINE: &str = "check:";

/// The firmware never ends, as on a board. So QEMU is stopped after the last line, or a long silence.
fn lines_of(mut command: Command) -> Result<Vec<String>> {
    // `env` and `cargo run` each become what they start, so this is QEMU.
    let mut qemu = command.stdin(Stdio::null()).stdout(Stdio::piped()).spawn()?;
    let serial = BufReader::new(qemu.stdout.take().context("no output")?);
    let (sender, receiver) = mpsc::channel();
    thread::spawn(move || serial.lines().map_while(Result::ok).try_for_each(|it| sender.send(it)));
    let mut lines = Vec::<String>::new();
    while lines.last().is_none_or(|line| !line.starts_with(LAST_LINE))
        && lines.len() < 100
        && let Ok(line) = receiver.recv_timeout(Duration::from_secs(60))
    {
        lines.push(line);
    }
    qemu.kill()?;
    qemu.wait()?;
    Ok(lines)
}

pub(super) fn example(shell: &Shell) -> Result<String> {
    let expected = shell.read_file(format!("{PROJECT}/src/main.txt"))?;
    for profile in ["dev", "release"] {
        cargo(shell, PROJECT, "build").args(["--profile", profile]).run()?;
        let lines = lines_of(cargo(shell, PROJECT, "run").args(["--profile", profile]).into())?;
        ensure!(expected.lines().eq(&lines), "in {profile} it printed:\n{}", lines.join("\n"));
    }
    Ok(format!("prints its {} lines on USART1, in dev and release", expected.lines().count()))
}
