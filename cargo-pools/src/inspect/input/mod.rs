//! The kinds of dump, and a live device.

mod elf_core;
mod intel_hex;
mod probe_rs;
mod remote;

use std::{fs, io::Read, path::Path};

use anyhow::{Context, Result, bail, ensure};
use encoding_rs_io::DecodeReaderBytesBuilder;

pub use self::remote::Remote;
use super::{
    Program,
    memory::{MAX_BYTES, Memory},
};
use crate::words::printable;

/// Intel HEX takes nearly three times the bytes that it holds.
const MAX_FILE_BYTES: u64 = 3 * MAX_BYTES as u64 / 2;

fn address_in(text: &str) -> Option<u32> {
    let digits = text.replace('_', "").to_lowercase();
    digits
        .strip_prefix("0x")
        .map_or_else(|| digits.parse(), |hex| u32::from_str_radix(hex, 16))
        .ok()
}

/// The file and the address in `FILE@ADDRESS`. The name of a file that is there stays whole.
pub fn split_address(argument: &Path) -> (&Path, Option<&str>) {
    let parts = argument.to_str().and_then(|text| text.rsplit_once('@'));
    match parts.filter(|(_, address)| !argument.exists() && !address.contains(['/', '\\', '.'])) {
        Some((path, address)) => (Path::new(path), Some(address)),
        None => (argument, None),
    }
}

fn read_file(path: &Path) -> Result<Vec<u8>> {
    let (file, mut bytes) = (fs::File::open(path)?, Vec::new());
    let too_large = "it passes the limit of 384 MiB a file";
    ensure!(file.metadata()?.len() <= MAX_FILE_BYTES, too_large);
    file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= MAX_FILE_BYTES, too_large);
    ensure!(!bytes.is_empty(), "it is empty");
    Ok(bytes)
}

fn text_of(bytes: &[u8]) -> impl Read {
    DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(bytes)
}

impl Memory {
    /// Adds the dump that an argument names: `FILE`, or `FILE@ADDRESS` for raw bytes.
    pub fn add_file(&mut self, argument: &Path, program: &Program) -> Result<()> {
        let (path, address) = split_address(argument);
        let wrong = |text| {
            format!("`{}` is no address: write it as in `ram.bin@0x20000000`", printable(text))
        };
        let address =
            address.map(|text| address_in(text).with_context(|| wrong(text))).transpose()?;
        let name = printable(&path.display().to_string());
        read_file(path)
            .and_then(|bytes| self.add_dump(&bytes, address, program))
            .with_context(|| format!("cannot read {name}"))
    }

    /// Adds the contents of a file. With an address, they are raw bytes.
    pub fn add_dump(
        &mut self,
        bytes: &[u8],
        address: Option<u32>,
        program: &Program,
    ) -> Result<()> {
        let is_elf = bytes.starts_with(&object::elf::ELFMAG);
        match address {
            Some(_) if is_elf || intel_hex::is_one(text_of(bytes)) => {
                bail!("it has its own addresses: leave out the `@` and what follows")
            }
            Some(address) => self.add(address.into(), bytes),
            None if is_elf => elf_core::read(bytes, program.is_arm, self),
            None if intel_hex::is_one(text_of(bytes)) => intel_hex::read(text_of(bytes), self),
            None if probe_rs::is_one(bytes) => probe_rs::read(bytes, program.is_arm, self),
            None => bail!(
                "it is no ELF core, Intel HEX or dump of probe-rs. If it is raw memory, add its address, as in `ram.bin@0x20000000`"
            ),
        }
    }
}
