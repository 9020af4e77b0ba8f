//! What an ELF knows about the addresses in its code.

use std::{
    borrow::Cow,
    env, fs,
    io::Read,
    path::{Path, PathBuf},
};

use addr2line::{
    Context as LineTables, demangle_auto,
    gimli::{EndianSlice, Reader as _, RunTimeEndian},
};
use anyhow::{Context, Result, ensure};
use object::{
    CompressionFormat, Object, ObjectKind, ObjectSection, ObjectSymbol, SectionKind, SymbolMap,
    SymbolMapName,
};

use super::{
    Frame, PrintedStack, Site,
    calls::ends_in_call,
    discarded::{self, load_without_discarded},
};
use crate::words::printable;

pub(crate) const ANCHOR: &str = "POOL_ANCHOR";
const MAX_ELF_BYTES: u64 = 2 << 30;
/// A program that can be loaded anywhere moves by a multiple of this.
const PAGE_BYTES: u64 = 4 << 10;

/// An ELF's symbols and line tables. Its bytes stay in memory until the tool ends.
pub struct Symbols {
    name: String,
    elf: object::File<'static>,
    lines: LineTables<discarded::Reader>,
    functions: SymbolMap<SymbolMapName<'static>>,
    /// One for each version of the runtime in the program.
    anchors: Vec<u64>,
    working_folder: Option<PathBuf>,
}

pub(crate) fn read_elf(path: &Path) -> Result<&'static [u8]> {
    let mut file = fs::File::open(path)?;
    ensure!(file.metadata()?.len() <= MAX_ELF_BYTES, "it passes the limit of 2 GiB");
    let mut bytes = Vec::new();
    file.by_ref().take(object::elf::ELFMAG.len() as u64).read_to_end(&mut bytes)?;
    ensure!(
        bytes == object::elf::ELFMAG,
        "it is no ELF: give the program as it was linked, not a `.bin`, a `.hex` or a log"
    );
    file.take(MAX_ELF_BYTES).read_to_end(&mut bytes)?;
    Ok(bytes.leak())
}

impl Symbols {
    /// Refuses a file that can name no line.
    pub fn open(path: &Path) -> Result<Self> {
        let name = printable(&path.display().to_string());
        let bytes = read_elf(path).with_context(|| format!("cannot read {name}"))?;
        Self::parse(name, bytes)
    }

    pub(crate) fn parse(name: String, bytes: &'static [u8]) -> Result<Self> {
        let damaged = || format!("{name} is damaged or cut short");
        let elf = object::File::parse(bytes).with_context(damaged)?;
        ensure!(
            elf.section_by_name(".debug_line").is_some() && elf.symbol_table().is_some(),
            "{name} has no debug information: set `debug = true` in its Cargo profile, or pass `-g` to C, and do not strip it"
        );
        let endian =
            if elf.is_little_endian() { RunTimeEndian::Little } else { RunTimeEndian::Big };
        let dwarf = load_without_discarded(|id| {
            let section = elf.section_by_name(id.name()).map(|it| it.compressed_data());
            let section = section.transpose().with_context(damaged)?;
            ensure!(
                section.is_none_or(|it| it.format == CompressionFormat::None),
                "{name} has compressed debug information: run `objcopy --decompress-debug-sections` on it"
            );
            Ok(EndianSlice::new(section.map_or(&[], |it| it.data), endian))
        })?;
        let anchors = elf.symbols().filter(|it| it.name().is_ok_and(|name| name.contains(ANCHOR)));
        Ok(Self {
            lines: LineTables::from_dwarf(dwarf).with_context(damaged)?,
            functions: elf.symbol_map(),
            anchors: anchors.map(|symbol| symbol.address()).collect(),
            working_folder: env::current_dir().ok(),
            name,
            elf,
        })
    }

    /// How far the program was moved as it was loaded.
    fn load_offset(&self, anchor: u64) -> Option<u64> {
        let can_move = self.elf.kind() == ObjectKind::Dynamic;
        let mut offsets = self.anchors.iter().map(|&own| anchor.wrapping_sub(own));
        offsets.find(|&offset| offset == 0 || (can_move && offset % PAGE_BYTES == 0))
    }

    /// `None` outside the ELF's code.
    fn follows_call(&self, address: u64) -> Option<bool> {
        let mut code = self.elf.sections().filter(|it| it.kind() == SectionKind::Text);
        let in_front = code.find_map(|section| {
            section.data().ok()?.get(..address.checked_sub(section.address())?.try_into().ok()?)
        })?;
        Some(ends_in_call(self.elf.architecture(), in_front))
    }

    /// The function that makes the call at `address`, after those that were inlined there.
    pub(crate) fn frames_at(&self, address: u64) -> Result<Vec<Frame>> {
        let symbol = self.functions.before(address).map(|it| demangle_auto(it.name().into(), None));
        let symbol = symbol.unwrap_or(Cow::Borrowed("a function without a name"));
        let unit = self.lines.find_dwarf_and_unit(address).skip_all_loads();
        let build_folder = unit.and_then(|it| it.unit.comp_dir.as_ref()?.to_string_lossy().ok());
        let roots = [self.working_folder.as_deref(), build_folder.as_deref().map(Path::new)];
        let roots = Vec::from_iter(roots.into_iter().flatten().filter(|it| it.parent().is_some()));
        let (mut found, mut frames) =
            (self.lines.find_frames(address).skip_all_loads()?, Vec::new());
        while let Some(addr2line::Frame { function, location, .. }) = found.next()? {
            let name = function.as_ref().map(|it| it.demangle()).transpose()?;
            let place = location.and_then(|it| Some((it.file?, it.line.unwrap_or(0))));
            frames.push(Frame::new(name.as_ref().unwrap_or(&symbol), place, &roots));
        }
        if frames.is_empty() {
            frames.push(Frame::new(
                &format!("{symbol}, which has no debug information"),
                None,
                &[],
            ));
        }
        Ok(frames)
    }

    /// Whether the code at `address` is part of a call to the runtime, inlined or not.
    pub(crate) fn is_in_runtime(&self, address: u64) -> bool {
        self.frames_at(address).is_ok_and(|frames| Site(&frames).is_in_runtime())
    }

    /// Every frame of a stack, innermost first. Refuses a stack from another build.
    pub fn frames(&self, stack: &PrintedStack) -> Result<Vec<Frame>> {
        let name = &self.name;
        let starts_here = |offset: &u64| {
            stack.addresses.first().and_then(|it| self.follows_call(it.wrapping_sub(*offset)))
                == Some(true)
        };
        let offset = self.load_offset(stack.anchor).filter(starts_here).with_context(|| {
            format!("the log is from another build than {name}: give the ELF that printed it")
        })?;
        let mut frames = Vec::new();
        for &printed in &stack.addresses {
            let address = printed.wrapping_sub(offset);
            match self.follows_call(address) {
                Some(true) => frames.extend(
                    self.frames_at(address.wrapping_sub(1))
                        .with_context(|| format!("{name} is damaged"))?,
                ),
                // The walk has taken one of C's locals for a return address.
                Some(false) => {}
                None => {
                    frames.push(Frame::new(&format!("{printed:#x}, outside the ELF"), None, &[]))
                }
            }
        }
        Ok(frames)
    }
}
