//! The lines that glibc's `mtrace` writes.

use super::{
    entry::{Asked, Asker, Call, NO_CALLER},
    record::number,
};

pub(super) enum Line<'a> {
    Start,
    /// The first of a realloc's two lines.
    ResizeFrom(u64),
    /// A resize has its old address still to be filled in.
    Call {
        call: Call,
        caller: &'a [u8],
    },
}

fn hex(word: &[u8]) -> Option<u64> {
    match word {
        b"0" | b"(nil)" => Some(0),
        _ => number(word.strip_prefix(b"0x")?, 16),
    }
}

/// libc's and FreeRTOS's functions align every block alike, however small.
fn asked(size: u64, malloc_align: u32) -> Asked {
    let align_log2 = malloc_align.ilog2() as u8;
    Asked { size, align_log2, source: Asker::Plain, account: 0, caller: NO_CALLER }
}

fn split_last_word(line: &[u8]) -> (&[u8], &[u8]) {
    let start = line.iter().rposition(u8::is_ascii_whitespace).map_or(0, |space| space + 1);
    (line[..start].trim_ascii_end(), &line[start..])
}

/// Reads from the right, as a caller's path may hold anything.
pub(super) fn parse(line: &[u8], malloc_align: u32) -> Option<Line<'_>> {
    let line = line.trim_ascii_end();
    if line.ends_with(b"= Start") {
        return Some(Line::Start);
    }
    let (rest, last) = split_last_word(line);
    let (last, (mut rest, mut sign)) = (hex(last)?, split_last_word(rest));
    let first = hex(sign);
    if first.is_some() {
        (rest, sign) = split_last_word(rest);
    }
    let asked = asked(last, malloc_align);
    let call = match (sign, first) {
        (b"+", Some(0)) | (b"!", Some(_)) => Call::Refusal(asked),
        (b"+", Some(address)) => Call::Alloc { address, asked },
        (b">", Some(address)) => Call::Resize { old_address: 0, address, asked },
        (b"<", None) => return Some(Line::ResizeFrom(last)),
        (b"-", None) => Call::Free { address: last },
        _ => return None,
    };
    let at_sign = rest.windows(2).position(|pair| pair == b"@ ");
    Some(Line::Call { call, caller: at_sign.map_or(&[], |at| &rest[at + 2..]) })
}

/// Whether the line is from the script `mtrace`, which sums a trace up.
pub(super) fn is_summary(line: &[u8]) -> bool {
    let line = line.trim_ascii();
    line == b"Memory not freed:" || line == b"No memory leaks."
}

/// Whether a line that did not parse was meant to.
pub(super) fn is_damaged(line: &[u8]) -> bool {
    let has_start = matches!(line, [b'@' | b'+' | b'-' | b'<' | b'>' | b'!', b' ', ..]);
    // After a fork, each process writes the rest of the line that was being buffered.
    let is_only_an_end = line.iter().all(|byte| byte.is_ascii_hexdigit() || b"x ".contains(byte));
    (has_start || is_only_an_end) && line.windows(2).any(|pair| pair == b"0x")
}
