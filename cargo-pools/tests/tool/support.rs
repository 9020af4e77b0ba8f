//! Writes logs with the runtime's own `Record`, and runs the tool on them.

use std::{
    fmt::Write as _,
    fs,
    io::Write as _,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use cargo_pools::{
    load::Load,
    log::{Reader, Settings},
    plan::{Goal, Kind as PlanKind, Margin, Plan, Planner, Plans},
};
use pool_test_support::trace::{Call, Trace};

use crate::record::{
    Asked, DeclaredClass, DeclaredSet, Flags, Kind, Record, RecordedCaller, SetId, Source,
};

pub(crate) const SAMPLE: &str = include_str!("../logs/version-1.log");
pub(crate) const SAMPLE_2: &str = include_str!("../logs/version-2.log");
pub(crate) const EXACT: Goal =
    Goal { no_heap: false, max_classes: 8, margin: Margin(0), no_ecc: false, pointer_width: None };
pub(crate) const HEAP_ONLY: DeclaredSet = DeclaredSet {
    module: "node::config",
    classes: 0,
    heap_bytes: 128 << 10,
    align: 1,
    max_chunks: 0,
    flags: Flags::ECC.with(Flags::HEAP, true),
    frames: 0,
    stack_table_bytes: 0,
};

pub(crate) fn request(size: usize, align: usize, source: Source) -> Asked {
    Asked::new(size, align, source, RecordedCaller::Unknown)
}

pub(crate) fn class(
    name: &'static str,
    block_size: u32,
    count: u16,
    reserve: u16,
) -> DeclaredClass {
    DeclaredClass {
        name,
        block_size,
        count,
        align: 1 << (block_size | 16).trailing_zeros(),
        reserve,
    }
}

/// A set's stack of this number.
pub(crate) fn read_stack(number: u32, visit: &mut dyn FnMut(usize)) {
    [0x800_9000, 0x800_1234, 0x800_0100 + 2 * number as usize].into_iter().for_each(visit);
}

fn address_of(slot: usize) -> usize {
    0x2000_0000 + 16 * slot
}

/// One run's log.
pub(crate) struct Log {
    pub(crate) text: String,
    pub(crate) set: SetId,
    pub(crate) next_number: u32,
}

impl Log {
    pub(crate) fn new() -> Self {
        Self::of(HEAP_ONLY, &[])
    }

    pub(crate) fn of(set: DeclaredSet, classes: &[DeclaredClass]) -> Self {
        let mut log = Self { text: String::new(), set: SetId::of("node::config"), next_number: 0 };
        log.line(0, Kind::Set(DeclaredSet { classes: classes.len() as u8, ..set }));
        (0..).zip(classes).for_each(|(at, &class)| log.line(at, Kind::Class(class)));
        log
    }

    pub(crate) fn line(&mut self, number: u32, kind: Kind) {
        writeln!(self.text, "{}", Record::new(self.set, number, kind, read_stack)).unwrap();
    }

    pub(crate) fn call(&mut self, kind: Kind) {
        self.line(self.next_number, kind);
        self.next_number = self.next_number.wrapping_add(1);
    }

    pub(crate) fn alloc_from(&mut self, slot: usize, size: usize, align: usize, source: Source) {
        self.call(Kind::Alloc { address: address_of(slot), request: request(size, align, source) });
    }

    pub(crate) fn alloc(&mut self, slot: usize, size: usize, align: usize) {
        self.alloc_from(slot, size, align, Source::ANYWHERE);
    }

    pub(crate) fn resize(&mut self, slot: usize, size: usize, align: usize) {
        let (address, request) = (address_of(slot), request(size, align, Source::ANYWHERE));
        self.call(Kind::Resize { old_address: address, address, request });
    }

    pub(crate) fn free(&mut self, slot: usize) {
        self.call(Kind::Free { address: address_of(slot) });
    }
}

pub(crate) fn trace_log(trace: Trace) -> String {
    let mut log = Log::new();
    for call in trace.calls() {
        match call {
            Call::Alloc { slot, size } => log.alloc(slot, size, 8),
            Call::Realloc { slot, size } => log.resize(slot, size, 8),
            Call::Free { slot } => log.free(slot),
        }
    }
    log.text
}

pub(crate) fn read_with(settings: Settings, log: impl AsRef<[u8]>) -> Result<Load, String> {
    let mut reader = Reader::new(settings);
    let read = reader.read("run.log", log.as_ref());
    read.and_then(|()| reader.finish()).map_err(|error| format!("{error:#}"))
}

pub(crate) fn read(log: impl AsRef<[u8]>) -> Result<Load, String> {
    read_with(Settings::default(), log)
}

pub(crate) fn plans(log: &str, goal: Goal) -> Plans {
    Planner::new(&read(log).unwrap(), goal).plans(&drop).unwrap()
}

pub(crate) fn attempt(plans: &Plans, kind: PlanKind) -> Result<&Plan, &String> {
    plans.attempts.iter().find(|attempt| attempt.0 == kind).unwrap().1.as_ref()
}

#[track_caller]
pub(crate) fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no `{part}` in:\n{text}");
}

pub(crate) fn scratch(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("cargo-pools");
    fs::create_dir_all(&folder).unwrap();
    folder.join(name)
}

pub(crate) struct Ran {
    pub(crate) code: i32,
    pub(crate) out: String,
    pub(crate) err: String,
}

/// Runs the program as Cargo does.
pub(crate) fn cargo_pools(arguments: &[&str], input: &str) -> Ran {
    let mut command = Command::new(env!("CARGO_BIN_EXE_cargo-pools"));
    command.arg("pools").args(arguments);
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    // A refusal of the arguments closes the pipe early.
    let _ = child.stdin.take().unwrap().write_all(input.as_bytes());
    let output = child.wait_with_output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    Ran { code: output.status.code().unwrap(), out, err }
}

/// A line with any text, and a checksum worked out from the format's description alone.
pub(crate) fn forged(
    number: u32,
    letter: char,
    addresses: &[u64],
    fields: &[u64],
    text: &str,
) -> String {
    forged_in(2, number, letter, (addresses, fields), text)
}

pub(crate) fn forged_in(
    version: u64,
    number: u32,
    letter: char,
    (addresses, fields): (&[u64], &[u64]),
    text: &str,
) -> String {
    let set = Log::new().text[5..9].to_owned();
    let mut line = format!("~mp{version} {set} {number} {letter}");
    let mut bytes =
        [2, u64::from_str_radix(&set, 16).unwrap(), number.into()].map(u64::to_le_bytes).concat();
    // Version 1 leaves itself out.
    bytes.drain(..if version == 1 { 8 } else { 0 });
    bytes.push(letter as u8);
    bytes.extend(addresses.iter().chain(fields).flat_map(|field| field.to_le_bytes()));
    bytes.extend(text.bytes());
    line.extend(addresses.iter().map(|address| format!(" {address:x}")));
    line.extend(fields.iter().map(|field| format!(" {field}")));
    if !text.is_empty() {
        line.push(' ');
        line.extend(text.bytes().map(|byte| format!("%{byte:02x}")));
    }
    let sum = bytes
        .iter()
        .fold(2_166_136_261u32, |sum, &byte| (sum ^ u32::from(byte)).wrapping_mul(16_777_619));
    format!("{line} *{sum:08x}\n")
}
