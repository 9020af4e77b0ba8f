//! What the ELF says: its sets, and where its statics, its constants and its stack are.

use std::{collections::HashMap, ops::Range, path::Path};

use addr2line::demangle_auto;
use anyhow::{Context, Result, bail, ensure};
use object::{
    Architecture, Object, ObjectSection, ObjectSymbol, SectionFlags, SymbolKind,
    elf::{SHF_ALLOC, SHF_WRITE, SHT_NOBITS},
};
use pool_runtime::__private::inspect::{NoteError, SetLayout, Statics};

use super::memory::{Memory, words_of};
use crate::{
    symbols::{ANCHOR, Symbols, read_elf},
    words::printable,
};

const NOTES: &str = ".pool_layout";
/// What the usual linker scripts call the upper end of the main stack.
const STACK_TOPS: [&str; 6] =
    ["_stack_start", "__StackTop", "_estack", "__stack", "__stack_top", "_stack_top"];
/// Breakpoints and a checksum that is added after linking change fewer.
const MAX_PATCHED_BYTES: usize = 64;

pub(super) struct DeclaredSet {
    pub(super) name: String,
    pub(super) layout: SetLayout,
    pub(super) statics: Statics,
    /// The memory of its statics.
    pub(super) own: Vec<Range<u32>>,
}

pub(super) struct Variables {
    pub(super) range: Range<u32>,
    /// Whether the section only sets room aside for the main stack.
    pub(super) is_stack: bool,
    /// Whether start-up fills it with zeros.
    pub(super) is_cleared: bool,
}

/// A firmware's ELF.
pub struct Program {
    pub(super) name: String,
    pub(super) is_arm: bool,
    pub(super) sets: Vec<DeclaredSet>,
    pub(super) variables: Vec<Variables>,
    /// Code and constants, with their addresses.
    pub(super) constants: Vec<(u32, &'static [u8])>,
    pub(super) stack_top: Option<u32>,
    /// With their names, in the order of their addresses.
    functions: Vec<(Range<u32>, &'static str)>,
    /// An error says why the ELF names no lines.
    pub(super) symbols: Result<Symbols>,
}

fn range_of(address: u64, size: u64) -> Range<u32> {
    address as u32..(address as u32).saturating_add(size as u32)
}

/// The statics of each set, by the path in front of their names.
fn statics_by_path(elf: &object::File<'static>) -> HashMap<String, HashMap<String, Range<u32>>> {
    let mut sets = HashMap::<String, HashMap<String, Range<u32>>>::new();
    for symbol in elf.symbols().filter(|it| it.is_definition() || it.size() > 0) {
        let Some(name) = symbol.name().ok().filter(|name| name.contains("__POOL_")) else {
            continue;
        };
        if let Some((path, name)) = demangle_auto(name.into(), None).rsplit_once("::_::__POOL_") {
            sets.entry(path.into())
                .or_default()
                .insert(name.into(), range_of(symbol.address(), symbol.size()));
        }
    }
    sets
}

/// A symbol's path also has the functions that a module lies in.
fn is_path_of(module: &str, path: &str) -> bool {
    let mut outer = path.split("::");
    let names = || module.split("::").map(|name| name.trim_start_matches("r#"));
    names().last() == path.rsplit("::").next() && names().all(|name| outer.any(|it| it == name))
}

fn layout_of(note: &'static str) -> Result<SetLayout> {
    match SetLayout::parse(note) {
        Ok(layout) => Ok(layout),
        Err(NoteError::Damaged) => bail!("its note about a set is damaged"),
        Err(NoteError::OtherLayout(version)) => {
            let version = printable(&version);
            bail!(
                "its sets have the layout of pool-runtime {version}, which this tool does not read: run `cargo install cargo-pools --version {version}`, or install the tool from the source that the firmware was built with"
            )
        }
    }
}

fn sets_in(elf: &object::File<'static>) -> Result<Vec<DeclaredSet>> {
    ensure!(
        elf.symbol_table().is_some(),
        "it has no symbols: give the ELF as it was before it was stripped"
    );
    let notes = elf.section_by_name(NOTES).map(|it| it.data()).transpose()?.unwrap_or_default();
    let notes = str::from_utf8(notes).context("its note about a set is damaged")?;
    let notes = Vec::from_iter(notes.split('\0').filter(|note| !note.is_empty()));
    let layouts = notes.iter().map(|note| layout_of(note)).collect::<Result<Vec<_>>>()?;
    let anchor = elf.symbols().find(|it| it.name().is_ok_and(|name| name.contains(ANCHOR)));
    let mut sets = Vec::new();
    for (path, statics) in statics_by_path(elf) {
        let Some(control) = statics.get("CONTROL") else { continue };
        let storage = statics.get("STORAGE").cloned().unwrap_or_default();
        let fits = |layout: &SetLayout| {
            is_path_of(layout.module, &path)
                && control.len() == layout.control_bytes
                && (storage.is_empty() || storage.len() == layout.storage_bytes)
        };
        let fitting = layouts.iter().zip(&notes).filter(|(layout, _)| fits(layout));
        let (layout, note) = fitting.max_by_key(|(layout, _)| layout.module.len()).with_context(|| {
            format!(
                "it has no note about the set `{}`: build it with pool-runtime {}, and do not let the linker script discard `{NOTES}`",
                printable(&path),
                env!("CARGO_PKG_VERSION")
            )
        })?;
        // The linker drops the blocks of a set that no request reaches.
        if storage.len() == layout.storage_bytes {
            let addresses = Statics {
                control: control.start,
                storage: storage.start,
                check_words: statics
                    .get("CHECK_WORDS")
                    .filter(|it| !it.is_empty())
                    .map(|it| it.start),
                anchor: anchor.as_ref().map_or(0, |it| it.address() as u32),
            };
            let (name, own) = (printable(&path), statics.into_values().collect());
            sets.push(DeclaredSet { name, layout: layout_of(note)?, statics: addresses, own });
        }
    }
    ensure!(!sets.is_empty(), "it has no set that `#[memory_pools]` declares and the program uses");
    sets.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(sets)
}

impl Program {
    /// Refuses a file without a set that this tool can read.
    pub fn open(path: &Path) -> Result<Self> {
        let name = printable(&path.display().to_string());
        read_elf(path)
            .and_then(|bytes| Self::parse(&name, bytes))
            .with_context(|| format!("cannot inspect {name}"))
    }

    /// As `open`, for the bytes of a file that messages call `name`.
    pub fn parse(name: &str, bytes: &'static [u8]) -> Result<Self> {
        let elf = object::File::parse(bytes).context("it is damaged or cut short")?;
        ensure!(
            elf.kind() != object::ObjectKind::Core,
            "it is a dump: name the firmware's ELF first"
        );
        let is_arm = elf.architecture() == Architecture::Arm;
        ensure!(
            (is_arm || elf.architecture() == Architecture::Riscv32) && elf.is_little_endian(),
            "it is not for a Cortex-M or a 32-bit RISC-V"
        );
        let (mut variables, mut constants) = (Vec::new(), Vec::new());
        for section in elf.sections().filter(|it| it.size() > 0) {
            let range = range_of(section.address(), section.size());
            let SectionFlags::Elf { sh_type, sh_flags } = section.flags() else { continue };
            let name = section.name().unwrap_or_default();
            // The tables of constructors are flagged as writable, even in flash.
            let is_written = sh_type == SHT_NOBITS
                || (sh_flags.contains(SHF_WRITE) && !name.ends_with("_array"));
            if !sh_flags.contains(SHF_ALLOC) {
                continue;
            } else if is_written {
                variables.push(Variables {
                    range,
                    is_stack: name.contains("stack"),
                    is_cleared: name == ".bss",
                });
            } else {
                constants.push((range.start, section.data().context("it is cut short")?));
            }
        }
        let functions = elf.symbols().filter(|it| it.kind() == SymbolKind::Text);
        let mut functions = Vec::from_iter(
            functions
                .filter_map(|it| Some((range_of(it.address() & !1, it.size()), it.name().ok()?))),
        );
        functions.retain(|(range, _)| !range.is_empty());
        functions.sort_by_key(|(range, _)| range.start);
        let named_top = STACK_TOPS.iter().find_map(|name| elf.symbol_by_name(name));
        // A Cortex-M's vector table starts with the stack pointer.
        let first_word =
            || constants.iter().min_by_key(|it| it.0).and_then(|it| words_of(it.1).next());
        let stack_top =
            named_top.map(|it| it.address() as u32).or_else(|| first_word().filter(|_| is_arm));
        for section in &mut variables {
            // Any other may hold a task's stack, or a heap.
            let Range { start, end } = section.range;
            section.is_stack &= stack_top.is_some_and(|top| start < top && top <= end);
        }
        let (sets, symbols) = (sets_in(&elf)?, Symbols::parse(name.into(), bytes));
        Ok(Self {
            name: name.into(),
            is_arm,
            sets,
            variables,
            constants,
            stack_top,
            functions,
            symbols,
        })
    }

    pub(super) fn constant(&self, address: u32, len: usize) -> Option<&'static [u8]> {
        let within = |&(start, bytes): &(u32, &'static [u8])| {
            bytes.get(address.checked_sub(start)? as usize..)?.get(..len)
        };
        self.constants.iter().find_map(within)
    }

    pub(super) fn function_at(&self, address: u32) -> Option<String> {
        let after = self.functions.partition_point(|(range, _)| range.start <= address);
        let (_, name) =
            self.functions[..after].last().filter(|(range, _)| range.contains(&address))?;
        Some(demangle_auto((*name).into(), None).into_owned())
    }

    /// Compares the code and the constants, as far as the dump has them.
    pub(super) fn ensure_runs_in(&self, memory: &Memory) -> Result<()> {
        let changed_bytes = |&(start, own): &(u32, &[u8])| -> usize {
            let known = memory.within(range_of(start.into(), own.len() as u64));
            let pairs =
                known.flat_map(|(at, bytes)| bytes.iter().zip(&own[(at - start) as usize..]));
            pairs.filter(|(theirs, own)| theirs != own).count()
        };
        ensure!(
            self.constants.iter().map(changed_bytes).sum::<usize>() <= MAX_PATCHED_BYTES,
            "the device's code is from another build than {}: give the ELF that it was running",
            self.name
        );
        Ok(())
    }
}
