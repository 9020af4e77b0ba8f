//! Takes out of a line what log tools put into it: colours, stray control bytes, and the
//! `[channel] ` that probe-rs writes before each piece that it reads.

use std::collections::VecDeque;

use super::record::{self, Record};

const MAX_TAG_BYTES: usize = 64;
const MAX_OPEN_CHANNELS: usize = 16;
const MAX_OPEN_BYTES: usize = 1 << 10;

/// The line without colour codes and control bytes.
pub(super) fn plain(line: &[u8]) -> Vec<u8> {
    let without_zeros: Vec<u8> = line.iter().copied().filter(|&byte| byte != 0).collect();
    anstream::adapter::strip_bytes(&without_zeros).into_vec()
}

/// Splits `[a] one[b] two` into each tag and what follows it. The first tag is empty.
fn pieces(line: &[u8]) -> Vec<(&[u8], &[u8])> {
    let (mut pieces, mut tag, mut start) = (Vec::new(), &line[..0], 0);
    for close in memchr::memchr_iter(b']', line).filter(|&at| line.get(at + 1) == Some(&b' ')) {
        let from = start.max(close.saturating_sub(MAX_TAG_BYTES));
        if let Some(open) = memchr::memrchr(b'[', &line[from..close]) {
            pieces.push((tag, &line[start..from + open]));
            (tag, start) = (&line[from + open..close], close + 2);
        }
    }
    pieces.push((tag, &line[start..]));
    pieces
}

/// The starts of records that another channel's output cut off, by channel.
#[derive(Default)]
pub(super) struct Channels(VecDeque<(Vec<u8>, Vec<u8>)>);

impl Channels {
    pub(super) fn any_is_open(&self) -> bool {
        !self.0.is_empty()
    }

    /// Adds the records that end in `line`, which is [`plain`], to `found`.
    pub(super) fn find_all(&mut self, line: &[u8], found: &mut Vec<Record>) {
        let pieces = pieces(line);
        let untagged: Vec<u8> = pieces.iter().flat_map(|(_, text)| *text).copied().collect();
        let before = found.len();
        record::find_all(&untagged, found);
        for (at, &(tag, text)) in pieces.iter().enumerate() {
            let open = self.0.iter().position(|(channel, _)| channel == tag);
            let mut joined = open.and_then(|at| self.0.remove(at)).unwrap_or_default().1;
            joined.extend_from_slice(text);
            let mut of_channel = Vec::new();
            let is_whole = record::find_all(&joined, &mut of_channel);
            for record in of_channel {
                if !found[before..].iter().take(MAX_OPEN_CHANNELS).any(|other| *other == record) {
                    found.push(record);
                }
            }
            // The line's end belongs to its last piece.
            let start =
                memchr::memrchr(b'~', &joined).filter(|_| !is_whole && at + 1 < pieces.len());
            if let Some(start) = start.filter(|start| joined.len() - start < MAX_OPEN_BYTES) {
                self.0.truncate(MAX_OPEN_CHANNELS - 1);
                self.0.push_front((tag.to_vec(), joined.split_off(start)));
            }
        }
    }
}
