//! Stops firmware in QEMU, and checks what `cargo pools inspect` makes of it.

mod bad_input;
mod crash;
mod emulator;
mod load;

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    time::Instant,
};

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use xshell::{Shell, cmd};

use self::emulator::Emulator;
use crate::{
    board::{M4, RV32},
    c::{
        self,
        toolchain::{EXAMPLE_LOCK, Kernel, Libc, POOL_FREERTOS, POOL_LIBC, Program, rust_library},
    },
    stacks::{FRAME_POINTERS, place_of},
};

const C_SOURCE: &str = "firmware/tests/c/src/stopped.c";
const MAX_PAGE_BYTES: usize = 2_000_000;

/// The tool, on one program.
struct Inspector<'a> {
    shell: &'a Shell,
    tool: PathBuf,
    elf: PathBuf,
}

struct Ran {
    is_ok: bool,
    out: String,
    err: String,
}

impl<'a> Inspector<'a> {
    fn of(shell: &'a Shell, elf: &Path) -> Result<Self> {
        cmd!(shell, "cargo build -q -p cargo-pools").quiet().run()?;
        let root = shell.current_dir();
        Ok(Self { shell, tool: root.join("target/debug/cargo-pools"), elf: root.join(elf) })
    }

    fn of_program(shell: &'a Shell, program: &str, target: &str, profile: &str) -> Result<Self> {
        eprintln!("inspecting {program} on {target} ({profile})");
        let in_firmware = shell.push_dir("firmware");
        cmd!(shell, "cargo build -q -p stopped --bin {program} --target {target} --profile {profile} --config {FRAME_POINTERS}").quiet().run()?;
        drop(in_firmware);
        let folder = if profile == "dev" { "debug" } else { profile };
        Self::of(shell, format!("firmware/target/{target}/{folder}/{program}").as_ref())
    }

    fn run(&self, folder: &Path, arguments: &[&str]) -> Result<Ran> {
        let (_in_folder, Self { shell, tool, elf }) = (self.shell.push_dir(folder), self);
        let output = cmd!(shell, "timeout 120 {tool} inspect {elf} {arguments...}")
            .ignore_status()
            .output()?;
        let [out, err] =
            [output.stdout, output.stderr].map(|it| String::from_utf8_lossy(&it).into_owned());
        ensure!(
            matches!(output.status.code(), Some(0 | 1)),
            "{arguments:?}: {}\n{err}",
            output.status
        );
        Ok(Ran { is_ok: output.status.success(), out, err })
    }

    fn json(&self, folder: &Path, arguments: &[&str]) -> Result<Value> {
        let ran = self.run(folder, &[arguments, &["--json"]].concat())?;
        let json: Value = serde_json::from_str(&ran.out)
            .with_context(|| format!("{arguments:?}: {}", ran.err))?;
        ensure!(json["ok"] == ran.is_ok, "{arguments:?}: the exit status is not the JSON's `ok`");
        Ok(json)
    }
}

fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

/// By their modules' names.
fn sets(json: &Value) -> BTreeMap<&str, &Value> {
    items(&json["sets"])
        .iter()
        .filter_map(|set| Some((set["name"].as_str()?.rsplit("::").next()?, set)))
        .collect()
}

/// Each table that a program has printed, with its set's name.
fn tables(printed: &str) -> impl Iterator<Item = (&str, &str)> {
    printed.split("table ").skip(1).filter_map(|it| it.split_once("\nend\n")?.0.split_once('\n'))
}

fn ensure_tables<'a>(
    json: &Value,
    expected: impl IntoIterator<Item = (&'a str, &'a str)>,
) -> Result<()> {
    for (name, table) in expected {
        let shown = sets(json).get(name).and_then(|set| set["table"].as_str());
        let shown = shown.with_context(|| format!("`{name}` is not shown: {}", json["errors"]))?;
        ensure!(
            shown == table,
            "the table of `{name}` is\n{shown}\nand not the firmware's\n{table}"
        );
    }
    Ok(())
}

fn freertos(shell: &Shell) -> Result<()> {
    let kernel = Kernel::fetch(shell)?.build(shell, c::SOURCES)?;
    let own = [C_SOURCE, POOL_FREERTOS, POOL_LIBC, EXAMPLE_LOCK, "-g"];
    let inputs = Vec::from_iter(kernel.iter().map(String::as_str).chain(own));
    let library = rust_library(shell, "mixed,debug")?;
    let program = Program::link(shell, "stopped", Libc::Nano, &inputs, Some(&library))?;
    let (inspector, qemu) =
        (Inspector::of(shell, &program.elf)?, Emulator::start(shell, M4, &program.elf, "c")?);
    qemu.debug(shell, "continue\ngcore core")?;
    for source in [&["core"][..], &["--gdb", &qemu.server]] {
        let json = inspector.json(&qemu.folder, source)?;
        ensure_tables(&json, [tables(&qemu.printed()?).next().context("no table was printed")?])?;
        let (leaks, line) =
            (items(&sets(&json)["mixed"]["unreachable"]), place_of(shell, C_SOURCE, "leak")?);
        ensure!(
            json["ok"] == true
                && matches!(leaks, [leak] if leak["size"] == 777 && leak["caller"].to_string().contains(&line)),
            "{source:?} does not give the one leak: {json}"
        );
    }
    Ok(())
}

fn large_heap(shell: &Shell) -> Result<()> {
    let inspector = Inspector::of_program(shell, "large", M4, "small-with-lines")?;
    let qemu = Emulator::start(shell, M4, &inspector.elf, "large")?;
    qemu.debug(shell, "continue\ngcore core")?;
    let start = Instant::now();
    let json = inspector.json(&qemu.folder, &["core", "-o", "page.html"])?;
    let (set, page) = (sets(&json)["large"], shell.read_file(qemu.folder.join("page.html"))?);
    eprintln!(
        "500,000 blocks took a dev build {:.1?}, with a page of {} B",
        start.elapsed(),
        page.len()
    );
    ensure_tables(&json, tables(&qemu.printed()?))?;
    let counts = (items(&set["live"]).len(), items(&set["unreachable"]).len());
    ensure!(
        counts == (500_000, 0) && page.len() < MAX_PAGE_BYTES,
        "{counts:?} blocks are live and unreachable"
    );
    Ok(())
}

pub(crate) fn check(shell: &Shell) -> Result<()> {
    freertos(shell)?;
    for target in [M4, RV32] {
        crash::check(shell, target)?;
        load::check(shell, target, "small-with-lines", 120)?;
    }
    load::check(shell, M4, "dev", 20)?;
    large_heap(shell)
}

/// Leaves an ELF and a core for the fuzzer to change, and returns their paths.
pub(crate) fn samples(shell: &Shell) -> Result<[PathBuf; 2]> {
    let inspector = Inspector::of_program(shell, "load", M4, "small-with-lines")?;
    let qemu = Emulator::start(shell, M4, &inspector.elf, "sample")?;
    qemu.debug(shell, "ignore 1 500\ncontinue\ngcore core")?;
    Ok([inspector.elf, qemu.folder.join("core")])
}
