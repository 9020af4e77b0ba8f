//! Takes out of a line what log tools put into it: colours, stray control bytes, and the
//! `[channel] ` that probe-rs writes before each piece that it reads.

use std::collections::VecDeque;

use super::record::{self, Record};

const MAX_TAG_BYTES: usize = 64;
const MAX_OPEN_CHANNELS: usize = 16;
const MAX_OPEN_BYTES: usize = 2 << 10;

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

/// The starts of records that another channel's output cut off.
#[derive(Default)]
pub(super) struct Channels {
    /// Each with its channel's tag, newest first.
    open: VecDeque<(Vec<u8>, Vec<u8>)>,
    /// A read may hold many lines, and only its first has the tag.
    last_tag: Vec<u8>,
}

impl Channels {
    pub(super) fn any_is_open(&self) -> bool {
        !self.open.is_empty()
    }

    /// For a line that `find_all` does not get.
    pub(super) fn note_tags(&mut self, line: &[u8]) {
        if line.contains(&b']')
            && let [_, .., (tag, _)] = pieces(line)[..]
        {
            tag.clone_into(&mut self.last_tag);
        }
    }

    /// A level such as `[INFO] ` passes for a tag, so any open record may go on in a piece. Its checksum decides.
    /// Returns those that would then still be open.
    fn continue_others(&mut self, text: &[u8], found: &mut Vec<Record>) -> Vec<Vec<u8>> {
        let next = memchr::memchr(b'~', text);
        let end = &text[..next.unwrap_or(text.len()).min(MAX_OPEN_BYTES)];
        let mut longer = Vec::new();
        self.open.retain(|(_, start)| {
            let joined = [start, end].concat();
            let is_open = !record::find_all(&joined, found);
            longer.extend(Some(joined).filter(|_| is_open && next.is_none() && !end.is_empty()));
            is_open
        });
        longer
    }

    /// Adds the records that end in `line`, which is [`plain`], to `found`.
    pub(super) fn find_all(&mut self, line: &[u8], found: &mut Vec<Record>) {
        let pieces = pieces(line);
        let untagged: Vec<u8> = pieces.iter().flat_map(|(_, text)| *text).copied().collect();
        let before = found.len();
        record::find_all(&untagged, found);
        for (at, &(tag, text)) in pieces.iter().enumerate() {
            if at > 0 {
                tag.clone_into(&mut self.last_tag);
            }
            let open = self.open.iter().position(|(channel, _)| *channel == self.last_tag);
            let mut joined = open.and_then(|at| self.open.remove(at)).unwrap_or_default().1;
            joined.extend_from_slice(text);
            let mut of_channel = Vec::new();
            let mut starts =
                if at > 0 { self.continue_others(text, &mut of_channel) } else { Vec::new() };
            let is_whole = record::find_all(&joined, &mut of_channel);
            for record in of_channel {
                if !found[before..].iter().take(MAX_OPEN_CHANNELS).any(|other| *other == record) {
                    found.push(record);
                }
            }
            starts.reverse();
            starts.extend(
                memchr::memrchr(b'~', &joined).filter(|_| !is_whole).map(|at| joined.split_off(at)),
            );
            // The line's end belongs to its last piece.
            for start in
                starts.into_iter().filter(|it| it.len() < MAX_OPEN_BYTES && at + 1 < pieces.len())
            {
                self.open.truncate(MAX_OPEN_CHANNELS - 1);
                self.open.push_front((self.last_tag.clone(), start));
            }
        }
    }
}
