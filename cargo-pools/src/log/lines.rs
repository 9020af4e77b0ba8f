//! Splits a file into lines, whatever its encoding and its line ends.

use std::io::{self, Read};

use anyhow::{Context, Result, ensure};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::limits;

/// Calls `each` with every line that is not empty, and its number.
pub(super) fn for_each(
    input: impl Read,
    mut each: impl FnMut(&[u8], u32) -> Result<()>,
) -> Result<()> {
    let mut input =
        DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(input);
    let (mut buffer, mut unfinished) = (vec![0; 64 << 10], Vec::new());
    let (mut number, mut total_bytes, mut last_end) = (1u32, 0, 0);
    let mut give = |line: &[u8], number| {
        if line.is_empty() {
            Ok(())
        } else {
            each(line, number).with_context(|| format!("line {number}"))
        }
    };
    loop {
        let len = match input.read(&mut buffer) {
            Ok(0) => return give(&unfinished, number),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            len => len?,
        };
        total_bytes += len as u64;
        limits::check_file_bytes(total_bytes)?;
        limits::LINES.check(number.into())?;
        let mut start = 0;
        for end in memchr::memchr2_iter(b'\n', b'\r', &buffer[..len]) {
            let mut line = &buffer[start..end];
            if !unfinished.is_empty() {
                unfinished.extend_from_slice(line);
                line = &unfinished;
            }
            give(line, number)?;
            // A run of CRs and then an LF is one line end, as is a lone CR.
            let continues_end = last_end == b'\r' && line.iter().all(|&byte| byte == 0);
            number = number.saturating_add(u32::from(!continues_end));
            (start, last_end) = (end + 1, buffer[end]);
            unfinished.clear();
        }
        unfinished.extend_from_slice(&buffer[start..len]);
        ensure!(
            unfinished.len() <= limits::LINE_BYTES,
            "line {number} passes the limit of 2 MiB a line: is this a log?"
        );
    }
}
