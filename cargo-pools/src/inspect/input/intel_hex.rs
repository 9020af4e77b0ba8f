//! Intel HEX, as gdb's `dump ihex memory` and `probe-rs read` write it.

use std::io::{self, Read};

use anyhow::{Context, Result, bail};
use ihex::Record;

use crate::inspect::Memory;

/// The length, the address, the type and the checksum.
const LEAST_DIGITS: usize = 10;

pub(super) fn is_one(text: impl Read) -> bool {
    let mut start = Vec::new();
    text.take(256).read_to_end(&mut start).is_ok()
        && matches!(start.trim_ascii_start().get(..=LEAST_DIGITS), Some([b':', digits @ ..]) if digits.iter().all(u8::is_ascii_hexdigit))
}

/// Files that were joined are read whole.
pub(super) fn read(text: impl Read, memory: &mut Memory) -> Result<()> {
    let text = io::read_to_string(text).context("it starts as Intel HEX, but is not all text")?;
    let (mut base, mut has_ended, mut pieces) = (0, false, Vec::<(u64, Vec<u8>)>::new());
    for (number, line) in (1..).zip(text.lines()) {
        for word in line.split_whitespace() {
            let record = word.is_ascii().then(|| Record::from_record_string(word));
            let record = record
                .and_then(Result::ok)
                .with_context(|| format!("line {number} is damaged or cut short"))?;
            has_ended = record == Record::EndOfFile;
            match record {
                Record::Data { offset, value } => {
                    match (base + u64::from(offset), pieces.last_mut()) {
                        (address, Some((start, bytes)))
                            if *start + bytes.len() as u64 == address =>
                        {
                            bytes.extend(value)
                        }
                        (address, _) => pieces.push((address, value)),
                    }
                }
                Record::ExtendedSegmentAddress(segment) => base = u64::from(segment) << 4,
                Record::ExtendedLinearAddress(upper) => base = u64::from(upper) << 16,
                Record::EndOfFile => base = 0,
                Record::StartSegmentAddress { .. } | Record::StartLinearAddress(_) => {}
            }
        }
    }
    if !has_ended {
        bail!("it is cut short: it lacks the last record, `:00000001FF`");
    }
    // In this order each piece is joined to the end of another, which takes no time.
    pieces.sort_by_key(|&(address, _)| address);
    pieces.iter().try_for_each(|(address, bytes)| memory.add(*address, bytes))
}
