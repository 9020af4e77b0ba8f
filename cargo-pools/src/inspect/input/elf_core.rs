//! An ELF core, as gdb's `gcore` and QEMU's `dump-guest-memory` write it.

use anyhow::{Context, Result, anyhow, ensure};
use object::{
    Endianness, FileKind,
    elf::{self, FileHeader32, FileHeader64},
    read::elf::{FileHeader, ProgramHeader},
};

use crate::inspect::memory::{Core, Memory, words_of};

/// Where the registers start in a 32-bit `prstatus`.
const REGISTERS_AT: usize = 72;
/// A core or a task has a few.
const MAX_NOTES: usize = 1024;
const DAMAGED: &str = "it is damaged or cut short";

fn core_in(status: &[u8], is_arm: bool) -> Option<Core> {
    let words = Vec::from_iter(words_of(status.get(REGISTERS_AT..)?));
    if is_arm {
        Core::of_arm(&words, *words.get(16)?)
    } else {
        // gdb 13 writes only the first half of them. One word follows the registers.
        Core::of_riscv(words.get(1..words.len().saturating_sub(1).min(32))?, words[0])
    }
}

fn read_as<Header: FileHeader<Endian = Endianness>>(
    bytes: &[u8],
    is_arm: bool,
    memory: &mut Memory,
) -> Result<()> {
    let header = Header::parse(bytes).context(DAMAGED)?;
    let endian = header.endian()?;
    ensure!(header.e_type(endian) == elf::ET_CORE, "it is a program, and no dump of one");
    ensure!(
        header.e_machine(endian) == if is_arm { elf::EM_ARM } else { elf::EM_RISCV },
        "it is from another kind of core than the firmware is for"
    );
    let (mut pieces, mut note_count) = (Vec::new(), 0);
    for segment in header.program_headers(endian, bytes).context(DAMAGED)? {
        if segment.p_type(endian) == elf::PT_LOAD {
            // gdb gives only the first of the two addresses, and QEMU may give only the second.
            let address = segment.p_vaddr(endian).into().max(segment.p_paddr(endian).into());
            pieces.push((address, segment.data(endian, bytes).map_err(|()| anyhow!(DAMAGED))?));
        } else if let Some(mut notes) = segment.notes(endian, bytes).context(DAMAGED)? {
            while let Some(note) = notes.next().context(DAMAGED)? {
                note_count += 1;
                ensure!(
                    note_count <= MAX_NOTES,
                    "it has more than {MAX_NOTES} notes about its cores"
                );
                if note.name() == elf::ELF_NOTE_CORE && note.n_type(endian) == elf::NT_PRSTATUS {
                    memory.cores.extend(core_in(note.desc(), is_arm));
                }
            }
        }
    }
    pieces.sort_by_key(|&(address, _)| address);
    pieces.into_iter().try_for_each(|(address, bytes)| memory.add(address, bytes))
}

pub(super) fn read(bytes: &[u8], is_arm: bool, memory: &mut Memory) -> Result<()> {
    match FileKind::parse(bytes).context(DAMAGED)? {
        FileKind::Elf64 => read_as::<FileHeader64<Endianness>>(bytes, is_arm, memory),
        _ => read_as::<FileHeader32<Endianness>>(bytes, is_arm, memory),
    }
}
