//! `cargo pools`: sizes a `#[memory_pools]` set from a recorded run.

#![forbid(unsafe_code)]

mod arguments;

use std::{
    fs,
    io::{self, Write},
    path::Path,
    process::ExitCode,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use cargo_pools::{
    load::Load,
    log::{Reader, check_file_bytes},
    plan::Planner,
    report, summary,
};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::arguments::{Command, Common};

fn is_standard_stream(path: &Path) -> bool {
    path == Path::new("-")
}

/// A page gets passed around, so it names no folder.
fn short_name(log: &Path) -> String {
    match log.file_name().filter(|_| !is_standard_stream(log)) {
        Some(name) => name.display().to_string(),
        None => "standard input".into(),
    }
}

/// It shows on standard error if that is a terminal, and is gone when dropped.
fn progress(template: &str) -> Result<ProgressBar> {
    let bar = ProgressBar::no_length().with_style(ProgressStyle::with_template(template)?);
    bar.enable_steady_tick(Duration::from_millis(100));
    Ok(bar.with_finish(ProgressFinish::AndClear))
}

fn read(common: &Common) -> Result<Load> {
    let mut reader = Reader::new(common.settings());
    for path in &common.logs {
        if is_standard_stream(path) {
            reader.read(
                "standard input",
                progress("{spinner} reading {bytes}")?.wrap_read(io::stdin()),
            )?;
            continue;
        }
        let name = path.display().to_string();
        let file = fs::File::open(path).with_context(|| format!("cannot open {name}"))?;
        let file_bytes = file.metadata().with_context(|| name.clone())?.len();
        check_file_bytes(file_bytes).with_context(|| name.clone())?;
        let bar = progress("{spinner} reading {bar:30} {bytes}/{total_bytes}")?;
        bar.set_length(file_bytes);
        reader.read(&name, bar.wrap_read(file))?;
    }
    let load = reader.finish()?;
    load.warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
    Ok(load)
}

fn print(text: &str) -> Result<()> {
    match writeln!(io::stdout(), "{text}") {
        // `head` has seen enough.
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome.context("cannot write to standard output"),
    }
}

fn run(command: &Command) -> Result<()> {
    let (Command::Plan { common, .. } | Command::Report { common, .. }) = command;
    if let Command::Report { output, .. } = command
        && let Ok(page) = output.canonicalize()
    {
        let is_a_log =
            common.logs.iter().any(|log| log.canonicalize().is_ok_and(|log| log == page));
        ensure!(!is_a_log, "{} is one of the logs: give `-o` another name", output.display());
    }
    let (load, goal) = (read(common)?, common.goal());
    let (planner, bar) = (Planner::new(&load, goal), progress("{spinner} {msg} ({elapsed})")?);
    let plans = planner.plans(&|kind| bar.set_message(format!("planning {}", kind.name())))?;
    let text = match command {
        Command::Plan { json: true, .. } => summary::json(&load, &plans, goal),
        Command::Plan { json: false, .. } => summary::text(&load, &plans, goal),
        Command::Report { .. } => {
            bar.set_message("drawing the report");
            let names: Vec<String> = common.logs.iter().map(|log| short_name(log)).collect();
            report::page(&names, &load, &planner, &plans, goal)?
        }
    };
    drop(bar);
    match command {
        Command::Report { output, .. } if !is_standard_stream(output) => {
            fs::write(output, text)
                .with_context(|| format!("cannot write {}", output.display()))?;
            eprintln!("wrote {}", output.display());
            Ok(())
        }
        _ => print(&text),
    }
}

fn main() -> ExitCode {
    match run(&Command::from_environment()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
