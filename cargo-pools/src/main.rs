//! `cargo pools`: sizes a `#[memory_pools]` set from a recorded run, names the lines behind its blocks, and looks
//! inside a device that has stopped.

#![forbid(unsafe_code)]

mod arguments;

use std::{
    fs,
    io::{self, BufWriter, Read, Write},
    path::{Path, PathBuf},
    process::ExitCode,
    time::Duration,
};

use anyhow::{Context, Error, Result, ensure};
use cargo_pools::{
    check::{self, Demands},
    inspect::{self, Inspection, Memory, Program, Remote},
    load::Load,
    log::{Reader, Settings, check_file_bytes},
    plan::{Planner, Plans},
    report,
    set::Declaration,
    summary,
    symbols::{Filter, Symbols},
};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::arguments::{Command, Common, Input, Inspect};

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

fn read(logs: &[PathBuf], settings: Settings) -> Result<Load> {
    let mut reader = Reader::new(settings);
    for path in logs {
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

/// Reads the logs and plans. `show` gives the text for what was found.
fn with_plans(
    common: &Common,
    symbols: Option<&Symbols>,
    show: impl FnOnce(&Load, &Planner, &Plans, &ProgressBar) -> Result<String>,
) -> Result<String> {
    let mut load = read(&common.input.logs, common.input.settings())?;
    symbols.map_or(Ok(()), |symbols| load.name_callers(symbols))?;
    let (planner, bar) =
        (Planner::new(&load, common.goal()), progress("{spinner} {msg} ({elapsed})")?);
    let plans = planner.plans(&|kind| bar.set_message(format!("planning {}", kind.name())))?;
    show(&load, &planner, &plans, &bar)
}

fn plan(common: &Common, is_json: bool) -> Result<()> {
    let show = if is_json { summary::json } else { summary::text };
    print(&with_plans(common, None, |load, _, plans, _| Ok(show(load, plans, common.goal())))?)
}

fn write_report(common: &Common, output: &Path, elf: Option<&Path>) -> Result<()> {
    if let Ok(page) = output.canonicalize() {
        let is_page = |input: &Path| input.canonicalize().is_ok_and(|input| input == page);
        let is_a_log = common.input.logs.iter().any(|log| is_page(log));
        ensure!(!is_a_log, "{} is one of the logs: give `-o` another name", output.display());
        ensure!(
            !elf.is_some_and(is_page),
            "{} is the ELF: give `-o` another name",
            output.display()
        );
    }
    let symbols = elf.map(Symbols::open).transpose()?;
    let page = with_plans(common, symbols.as_ref(), |load, planner, plans, bar| {
        bar.set_message("drawing the report");
        let names: Vec<String> = common.input.logs.iter().map(|log| short_name(log)).collect();
        report::page(&names, load, planner, plans, common.goal())
    })?;
    if is_standard_stream(output) {
        return print(&page);
    }
    fs::write(output, page).with_context(|| format!("cannot write {}", output.display()))?;
    eprintln!("wrote {}", output.display());
    Ok(())
}

/// Says whether the set passed.
fn check(input: &Input, set: Option<Declaration>, demands: Demands, is_json: bool) -> Result<bool> {
    let load = read(&input.logs, Settings { needs_whole_runs: true, ..input.settings() })?;
    let set = set
        .or_else(|| load.declared.clone())
        .context("the logs do not say what set they are from: pass `--attribute`")?;
    let failures = check::check(&load, &set, demands)?;
    if is_json {
        print(&check::json(&load, &set, demands, &failures))?;
    } else if failures.is_empty() {
        print(&check::success_line(&load, &set, demands))?;
    } else {
        failures.iter().for_each(|it| eprintln!("error: {}: {}", it.place, it.reason));
    }
    Ok(failures.is_empty())
}

fn complain(error: Error) {
    eprintln!("error: {error:#}");
}

/// Says whether every stack was named.
fn symbolize(elf: &Path, log: &Path, is_full: bool) -> Result<bool> {
    let input: Box<dyn Read> = match is_standard_stream(log) {
        true => Box::new(io::stdin()),
        false => {
            Box::new(fs::File::open(log).with_context(|| format!("cannot open {}", log.display()))?)
        }
    };
    match Filter::new(elf, is_full, &complain).copy(input, BufWriter::new(io::stdout())) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(true),
        outcome => outcome.with_context(|| format!("cannot copy {}", short_name(log))),
    }
}

/// Says whether every set was read, and is sound.
fn inspect(Inspect { elf, dumps, gdb, resume, output, json }: &Inspect) -> Result<bool> {
    if let Some(page) = output.as_ref().and_then(|it| it.canonicalize().ok()) {
        let files = dumps.iter().map(|dump| inspect::split_address(dump).0).chain([elf.as_path()]);
        let is_an_input = files.filter_map(|it| it.canonicalize().ok()).any(|it| it == page);
        ensure!(!is_an_input, "{} is an input: give `-o` another name", page.display());
    }
    let program = Program::open(elf)?;
    let inspection = match gdb {
        Some(server) => Remote::connect(server, *resume)
            .and_then(|remote| Inspection::of_live_device(&program, remote))
            .with_context(|| format!("cannot read the device at {server}"))?,
        None => {
            let mut memory = Memory::default();
            dumps.iter().try_for_each(|dump| memory.add_file(dump, &program))?;
            Inspection::of_dump(&program, &memory)?
        }
    };
    let page = output.as_deref().filter(|_| !inspection.is_empty());
    if page.is_some_and(is_standard_stream) {
        print(&inspection.page())?;
    } else if *json || !inspection.is_empty() {
        print(&if *json { inspection.json()? } else { inspection.text() })?;
    }
    if let Some(page) = page.filter(|page| !is_standard_stream(page)) {
        fs::write(page, inspection.page())
            .with_context(|| format!("cannot write {}", page.display()))?;
        eprintln!("wrote {}", page.display());
    }
    inspection.errors.iter().for_each(|error| eprintln!("error: {error}"));
    Ok(inspection.is_sound())
}

fn main() -> ExitCode {
    let outcome = match Command::from_environment() {
        Command::Plan { common, json } => plan(&common, json).map(|()| true),
        Command::Report { common, output, elf } => {
            write_report(&common, &output, elf.as_deref()).map(|()| true)
        }
        Command::Check { input, attribute, headroom, no_leaks, json } => {
            check(&input, attribute, Demands { headroom, no_leaks }, json)
        }
        Command::Symbolize { elf, log, full } => symbolize(&elf, &log, full),
        Command::Inspect(arguments) => inspect(&arguments),
    };
    if outcome.map_err(complain) == Ok(true) { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
