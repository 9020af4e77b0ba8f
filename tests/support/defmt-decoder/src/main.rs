//! `pool-defmt-decoder ELF` decodes the hexadecimal on standard input, a line for each frame.

use std::{env, fs, io};

use anyhow::{Context, Result};
use defmt_decoder::{DecodeError, Table};

fn main() -> Result<()> {
    let image = fs::read(env::args().nth(1).context("name the ELF file")?)?;
    let table = Table::parse(&image)?.context("the image has no defmt table")?;
    let mut decoder = table.new_stream_decoder();
    for digits in io::read_to_string(io::stdin())?.trim().as_bytes().chunks(2) {
        decoder.received(&[u8::from_str_radix(str::from_utf8(digits)?, 16)?]);
        match decoder.decode() {
            Ok(frame) => println!("{}", frame.display(false)),
            Err(DecodeError::UnexpectedEof) => {}
            Err(error) => return Err(error.into()),
        }
    }
    Ok(())
}
