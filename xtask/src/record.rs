//! The loop of `docs/sizing.md`, with the tool as users install it: record firmware in QEMU, plan,
//! paste the line, and run again.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use xshell::{Shell, cmd};

use crate::{
    board::{M0, M4, RV32},
    c::{
        self,
        toolchain::{EXAMPLE_LOCK, Kernel, Libc, POOL_FREERTOS, Program, rust_library},
    },
    install, tools,
};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Printer {
    Plain,
    Defmt,
}

/// `firmware/tests/recording`, built one way.
#[derive(Clone, Copy, Debug)]
struct Firmware<'a> {
    target: &'a str,
    printer: Printer,
    /// The line to paste over the one that records.
    attribute: Option<&'a str>,
}

impl Firmware<'_> {
    /// What it printed, as text.
    fn run(self, shell: &Shell, scene: &str) -> Result<String> {
        let Self { target, printer, attribute } = self;
        let features = (printer == Printer::Plain).then_some("--no-default-features");
        let output = {
            let _in_firmware = shell.push_dir("firmware");
            let _pasted = attribute.map(|line| shell.push_env("POOLS", line));
            cmd!(shell, "timeout 300 cargo run -q --release -p recording --bin recording {features...} --target {target} -- -append {scene}")
                .ignore_status()
                .output()?
        };
        let [printed, errors] =
            [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
        ensure!(output.status.success(), "{}\n{printed}{errors}", output.status);
        if printer == Printer::Plain {
            return Ok(printed.into_owned());
        }
        let image = format!("firmware/target/{target}/release/recording");
        Ok(cmd!(shell, "cargo run -q -p pool-defmt-decoder {image}").stdin(&*printed).read()?)
    }
}

/// The number that the firmware, or the tool's JSON, gives after `name`.
fn figure(text: &str, name: &str) -> Result<usize> {
    let (_, rest) = text.rsplit_once(name).with_context(|| format!("no `{name}` in:\n{text}"))?;
    Ok(rest.trim_start().split(|it: char| !it.is_ascii_digit()).next().unwrap_or("").parse()?)
}

/// The log's records whose kind is one of `kinds`, each as its fields.
fn records<'a>(log: &'a str, kinds: &str) -> Vec<Vec<&'a str>> {
    let words = log.split("~mp2 ").skip(1).map(|it| it.split(' ').skip(2).collect::<Vec<_>>());
    words.filter(|words| words.first().is_some_and(|kind| kinds.contains(kind))).collect()
}

struct Tool<'a> {
    shell: &'a Shell,
    folder: PathBuf,
}

impl<'a> Tool<'a> {
    /// Without optimisation, which the short logs here do not need.
    fn install(shell: &'a Shell, root: &Path, source: &[&str]) -> Result<Self> {
        cmd!(
            shell,
            "cargo install -q --debug --locked --target-dir target --root {root} {source...}"
        )
        .args(["--config", "profile.dev.package.cargo-pools.opt-level=0"])
        .args(["--config", "profile.dev.package.pool-runtime.opt-level=0"])
        .run()?;
        Ok(Self { shell, folder: root.join("bin") })
    }

    /// Standard output and standard error.
    fn plan(&self, log: &str, options: &[&str]) -> Result<(String, String)> {
        // Cargo looks here first, so a copy that the user has installed cannot stand in.
        let home = self.folder.parent().context("no root")?;
        let output = cmd!(self.shell, "cargo pools plan - {options...}")
            .env("CARGO_HOME", home)
            .stdin(log)
            .ignore_status()
            .output()?;
        Ok((String::from_utf8(output.stdout)?, String::from_utf8(output.stderr)?))
    }

    /// The printed attribute, if the log has a record for each call and gives no warning.
    fn plan_whole_log(&self, log: &str) -> Result<String> {
        let (recorded, made) = (records(log, "arfx").len(), figure(log, "calls:")?);
        ensure!(recorded == made, "{made} calls made {recorded} records");
        let (printed, warnings) = self.plan(log, &[])?;
        ensure!(warnings.is_empty(), "{warnings}");
        let attribute = printed.lines().find(|line| line.starts_with("#[memory_pools("));
        Ok(attribute.context("no attribute")?.into())
    }
}

fn record_plan_and_paste(tool: &Tool, firmware: Firmware) -> Result<()> {
    let log = firmware.run(tool.shell, "interrupts")?;
    let interrupted = figure(&log, "interrupts in the hook:")?;
    ensure!(interrupted >= 10, "only {interrupted} interrupts came while the hook ran");
    let attribute = tool.plan_whole_log(&log)?;
    ensure!(attribute.contains("{ reserve = 2 }"), "the reserve is gone: {attribute}");
    let (json, _) = tool.plan(&log, &["--json"])?;
    // Each plan has its own, further in.
    let predicted = figure(&json, "\n  \"ram_bytes\":")?;

    let rerun =
        Firmware { attribute: Some(&attribute), ..firmware }.run(tool.shell, "interrupts")?;
    let (refusals, ram) = (figure(&rerun, "refusals:")?, figure(&rerun, "RAM_BYTES:")?);
    eprintln!("{attribute}: {refusals} refusals, {ram} B, {interrupted} interrupts in the hook");
    ensure!(records(&rerun, "s").is_empty(), "the line was not pasted");
    ensure!(refusals == 0, "{attribute} refused {refusals} requests");
    ensure!(ram == predicted, "{attribute} takes {ram} B, not {predicted}");
    Ok(())
}

fn record_hard_scenes(tool: &Tool, firmware: Firmware) -> Result<()> {
    let run = |scene| firmware.run(tool.shell, scene);
    let has_frames = firmware.printer == Printer::Defmt;
    // A handler on RISC-V runs masked, and so cannot tell that no frame is open.
    let burst_overflows = has_frames && firmware.target == RV32;
    for (scene, overflows) in [
        ("masked", false),
        ("masked-briefly", false),
        ("burst", burst_overflows),
        ("long-frame", has_frames),
    ] {
        let log = run(scene)?;
        if overflows {
            let lost = figure(&log, "calls:")? - records(&log, "arfx").len();
            let (_, error) = tool.plan(&log, &[])?;
            ensure!(
                error.contains(&format!("error: {lost} lines are missing")),
                "{scene}: {error}"
            );
        } else {
            tool.plan_whole_log(&log).context(scene)?;
        }
    }

    let log = run("hook-allocates")?;
    // Only a Cortex-M can prove which calls are the hook's.
    if firmware.target != RV32 {
        let (recorded, (_, warnings)) = (records(&log, "arfx").len(), tool.plan(&log, &[])?);
        let made = figure(&run("interrupts")?, "calls:")?;
        ensure!(
            recorded == made && warnings.is_empty(),
            "a hook that allocates: {recorded} of {made}. {warnings}"
        );
        return Ok(());
    }
    let (printed, warnings) = tool.plan(&log, &[])?;
    ensure!(
        printed.contains("#[memory_pools(")
            && warnings.lines().count() == 1
            && warnings.contains("as the hook's own"),
        "a hook that allocates: {warnings}"
    );
    Ok(())
}

fn record_on(tool: &Tool, builds: &[(&str, Printer)]) -> Result<()> {
    for &(target, printer) in builds {
        let firmware = Firmware { target, printer, attribute: None };
        eprintln!("recording on {target} ({printer:?})");
        record_hard_scenes(tool, firmware)
            .and_then(|()| record_plan_and_paste(tool, firmware))
            .with_context(|| format!("{target}, {printer:?}"))?;
    }
    Ok(())
}

fn record_on_freertos(tool: &Tool) -> Result<()> {
    let shell = tool.shell;
    let (kernel, library) =
        (Kernel::fetch(shell)?.build(shell, c::SOURCES)?, rust_library(shell, "recording")?);
    let own = ["firmware/tests/c/src/recording.c", POOL_FREERTOS, EXAMPLE_LOCK];
    let inputs = Vec::from_iter(kernel.iter().map(String::as_str).chain(own));
    let log = Program::link(shell, "recording", Libc::Nano, &inputs, Some(&library))?.run(shell)?;
    for size in ["11", "22", "33"] {
        let count = records(&log, "a").iter().filter(|it| it[2] == size).count();
        ensure!(count == 200, "{count} of the 200 requests for {size} bytes have a record");
    }
    let (printed, warnings) = tool.plan(&log, &[])?;
    ensure!(printed.contains("#[memory_pools(") && warnings.is_empty(), "on FreeRTOS: {warnings}");
    Ok(())
}

fn record_over_a_slow_line(tool: &Tool) -> Result<()> {
    let run = |way| {
        let _in_firmware = tool.shell.push_dir("firmware");
        cmd!(tool.shell, "timeout 300 cargo run -q --release -p recording --bin queued --no-default-features -- -append {way}").read()
    };
    let (queued, direct) = (run("queued")?, run("direct")?);
    let dropped = [figure(&queued, "dropped:")?, figure(&direct, "dropped:")?];
    eprintln!("packets dropped with a queue, and without: {dropped:?}");
    ensure!(dropped[0] == 0 && dropped[1] > 0, "the queue makes no difference");
    tool.plan_whole_log(&queued).map(drop)
}

pub(crate) fn on_boards(shell: &Shell) -> Result<()> {
    let scratch = shell.create_temp_dir()?;
    let tool = Tool::install(shell, scratch.path(), &["--path", "cargo-pools"])?;
    record_on(&tool, &[(M4, Printer::Plain), (M4, Printer::Defmt), (RV32, Printer::Plain)])?;
    record_on_freertos(&tool)?;
    record_over_a_slow_line(&tool)?;
    tools::cargo_test(shell).args(["--test", "tool", "--", "--ignored", "programs"]).run()?;

    let attribute = Some("#[memory_pools(rx = 96x1, heap = 1KiB)]");
    let starved = Firmware { target: M4, printer: Printer::Plain, attribute };
    let refusals = figure(&starved.run(shell, "work")?, "refusals:")?;
    ensure!(refusals > 0, "the firmware does not notice a set that is too small");
    Ok(())
}

/// The other cores, with the tool from a git URL, and many printed lines.
pub(crate) fn more(shell: &Shell) -> Result<()> {
    let scratch = shell.create_temp_dir()?;
    let repository = scratch.path().join("repository.git");
    install::snapshot(shell, &repository)?;
    let url = format!("file://{}", repository.display());
    let tool = Tool::install(shell, &scratch.path().join("tool"), &["--git", &url, "cargo-pools"])?;
    record_on(&tool, &[(M0, Printer::Plain), (RV32, Printer::Defmt)])?;

    Ok(tools::cargo_test(shell).args(["--test", "tool", "--", "--ignored", "pasted"]).run()?)
}
