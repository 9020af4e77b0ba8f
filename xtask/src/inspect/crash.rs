//! Reads one program's leaks from every kind of dump and live, and then its damage.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, ensure};
use serde::Serialize;
use serde_json::Value;
use xshell::{Shell, cmd};

use super::{Emulator, Inspector, bad_input, ensure_tables, items, sets, tables};
use crate::{board::M4, stacks::place_of};

const SOURCE: &str = "firmware/tests/stopped/src/bin/crash.rs";
const RAM_BYTES: u32 = 4 << 20;

/// The addresses that the program has printed after `what`.
fn planted(printed: &str, what: &str) -> Vec<u64> {
    let halves = printed.lines().filter_map(|line| line.strip_prefix(what)?.strip_prefix(' '));
    halves.filter_map(|it| u64::from_str_radix(&it.replace(' ', ""), 16).ok()).collect()
}

fn all<'a>(json: &'a Value, list: &'a str) -> impl Iterator<Item = &'a Value> {
    items(&json["sets"]).iter().flat_map(move |set| items(&set[list]))
}

/// As probe-rs 0.32 writes it.
fn probe_rs_dump(is_arm: bool, registers: &[u32], ram: u32, bytes: Vec<u8>) -> Result<Vec<u8>> {
    #[derive(Serialize)]
    enum RegisterValue {
        U32(u32),
    }
    #[derive(Serialize)]
    struct CoreDump {
        registers: BTreeMap<u16, RegisterValue>,
        data: Vec<(std::ops::Range<u64>, Vec<u8>)>,
        supports_native_64bit_access: bool,
        floating_point_register_count: Option<usize>,
    }
    let number = |at: u16| match at {
        _ if is_arm => at,
        32 => 0x7B1,
        _ => 0x1000 + at,
    };
    Ok(rmp_serde::to_vec_named(&CoreDump {
        registers: (0..)
            .zip(registers)
            .map(|(at, &it)| (number(at), RegisterValue::U32(it)))
            .collect(),
        data: vec![(ram.into()..(ram + RAM_BYTES).into(), bytes)],
        supports_native_64bit_access: false,
        floating_point_register_count: None,
    })?)
}

fn dump_in_every_way(shell: &Shell, qemu: &Emulator, is_arm: bool, ram: u32) -> Result<()> {
    let (end, folder) = (ram + RAM_BYTES, &qemu.folder);
    let names = match is_arm {
        true => Vec::from_iter((0..16).map(|it| format!("r{it}")).chain(["xpsr".into()])),
        false => Vec::from_iter((0..32).map(|it| format!("x{it}")).chain(["pc".into()])),
    };
    let registers =
        String::from_iter(names.iter().map(|it| format!("\nprintf \"register %u\\n\", ${it}")));
    let dumps = format!(
        "gcore core\ndump binary memory ram.bin {ram} {end}\ndump ihex memory ram.hex {ram} {end}"
    );
    let said = qemu.debug(shell, &format!("continue\n{dumps}{registers}"))?;
    qemu.runs_after(&format!(
        "dump-guest-memory {} {ram:#x} {RAM_BYTES}",
        folder.join("qemu.core").display()
    ))?;

    let registers =
        Vec::from_iter(said.lines().filter_map(|it| it.strip_prefix("register ")?.parse().ok()));
    let bytes = shell.read_binary_file(folder.join("ram.bin"))?;
    shell.write_file(folder.join("low.bin"), &bytes[..0x1001])?;
    shell.write_file(folder.join("high.bin"), &bytes[0x1001..])?;
    shell.write_file(folder.join("coredump"), probe_rs_dump(is_arm, &registers, ram, bytes)?)?;
    let text = shell.read_file(folder.join("ram.hex"))?;
    let utf16 = "\u{feff}".encode_utf16().chain(text.encode_utf16()).flat_map(u16::to_le_bytes);
    Ok(shell.write_file(folder.join("utf16.hex"), Vec::from_iter(utf16))?)
}

fn check_leaks(inspector: &Inspector, qemu: &Emulator, ram: u32) -> Result<()> {
    let (printed, shell) = (qemu.printed()?, inspector.shell);
    let leaks = BTreeSet::from_iter(planted(&printed, "leak"));
    let [raw, low, high] = [("ram", ram), ("low", ram), ("high", ram + 0x1001)]
        .map(|it| format!("{}.bin@{:#x}", it.0, it.1));
    let sources: [(&[&str], bool); 9] = [
        (&["core"], true),
        (&["qemu.core"], true),
        (&["coredump"], true),
        (&["--gdb", &qemu.server], true),
        (&[&raw, "core"], true),
        (&[&raw], false),
        (&[&high, &low], false),
        (&["ram.hex"], false),
        (&["utf16.hex"], false),
    ];
    for (source, has_registers) in sources {
        let json = inspector.json(&qemu.folder, source)?;
        ensure_tables(&json, tables(&printed))?;
        let found =
            BTreeSet::from_iter(all(&json, "unreachable").filter_map(|it| it["address"].as_u64()));
        ensure!(json["ok"] == true && sets(&json).len() == 3, "{source:?} gives {json}");
        // Without registers, the dead part of the stack hides some.
        ensure!(
            leaks.len() == 8
                && if has_registers {
                    found == leaks
                } else {
                    !found.is_empty() && found.is_subset(&leaks)
                },
            "{source:?} lists {found:x?} as unreachable, and the leaks are {leaks:x?}"
        );
    }
    let text = inspector.run(&qemu.folder, &["core", "-o", "page.html"])?.out;
    let (by_stack, by_line) = (place_of(shell, SOURCE, "take")?, place_of(shell, SOURCE, "box")?);
    let unreachable = text.split("Unreachable").nth(1).unwrap_or_default();
    ensure!(
        unreachable.contains(&by_stack) && unreachable.contains(by_line.trim_end_matches(" (")),
        "{text}"
    );

    ensure!(!qemu.runs_after("")?, "reading a halted device has resumed it");
    Ok(())
}

fn check_damage(inspector: &Inspector, qemu: &Emulator, is_arm: bool) -> Result<()> {
    qemu.debug(inspector.shell, "stepi\ncontinue\ngcore damaged.core")?;
    let printed = qemu.printed()?;
    ensure!(qemu.runs_after("cont")?, "QEMU does not go on");
    for source in [&["damaged.core", "-o", "damaged.html"][..], &["--gdb", &qemu.server]] {
        let json = inspector.json(&qemu.folder, source)?;
        ensure_tables(&json, tables(&printed).last())?;
        let texts = Vec::from_iter(all(&json, "faults").filter_map(|it| it["text"].as_str()));
        let is_named = |what: &str, address: u64| {
            texts.iter().any(|it| it.contains(what) && it.contains(&format!(" at {address:#x}")))
        };
        let (flips, overruns) = (planted(&printed, "flip"), planted(&printed, "overrun"));
        ensure!(
            json["ok"] == false
                && (flips.len(), overruns.len(), texts.len()) == (2, 3, 6)
                && flips.iter().all(|&it| is_named("corrected a bit", it))
                && overruns.iter().all(|&it| is_named("overrun of the block", it)),
            "{source:?} names {texts:#?}, and the damage is {flips:x?} and {overruns:x?}"
        );
        let fault = place_of(inspector.shell, SOURCE, "fault")?;
        ensure!(
            !is_arm || json["stopped"].to_string().contains(&fault),
            "{source:?} says {}",
            json["stopped"]
        );
    }
    ensure!(qemu.runs_after("")?, "reading a running device has left it halted");
    Ok(())
}

/// A section without flags is not loaded, and one without relocations keeps nothing else in the image.
fn ensure_note_is_free(inspector: &Inspector) -> Result<()> {
    let (shell, elf) = (inspector.shell, &inspector.elf);
    let [sections, segments] = ["--section-details", "--segments"]
        .map(|it| cmd!(shell, "readelf -W {it} {elf}").quiet().read());
    let sections = sections?;
    let flags = sections.split_once(".pool_layout").and_then(|it| it.1.lines().nth(2));
    ensure!(
        flags.is_some_and(|it| it.trim().starts_with("[00000000]"))
            && !segments?.contains(".pool_layout"),
        "the note takes room in the image: {flags:?}"
    );
    Ok(())
}

pub(super) fn check(shell: &Shell, target: &str) -> Result<()> {
    let (is_arm, ram) = if target == M4 { (true, 0x2000_0000) } else { (false, 0x8040_0000) };
    let inspector = Inspector::of_program(shell, "crash", target, "release-with-lines")?;
    ensure_note_is_free(&inspector)?;
    let qemu = Emulator::start(shell, target, &inspector.elf, target)?;
    dump_in_every_way(shell, &qemu, is_arm, ram)?;
    check_leaks(&inspector, &qemu, ram)?;
    let other = Inspector::of_program(shell, "load", target, "small-with-lines")?;
    bad_input::check(&inspector, &other, &qemu, ram)?;
    check_damage(&inspector, &qemu, is_arm)
}
