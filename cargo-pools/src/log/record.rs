//! Finds and checks the lines that `pool_runtime::Record` prints.

use std::ops::RangeInclusive;

use anyhow::{Result, bail};
use percent_encoding::percent_decode;

use super::entry::{Asked, Asker, Call, Entry, NO_CALLER, SetLine};
use crate::{
    set::{self, Class, DebugOptions, Ecc, Fit, Options, PointerWidth},
    symbols::PrintedStack,
};

const MARKER: &[u8] = b"~mp";
const VERSIONS: RangeInclusive<u64> = 1..=2;
const MAX_FIELDS: usize = 8;
const MAX_RECORD_BYTES: usize = 16 << 10;

/// A line whose checksum holds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Record {
    pub(super) set: u16,
    pub(super) number: u32,
    pub(super) version: u64,
    letter: u8,
    fields: [u64; MAX_FIELDS],
    len: usize,
    text: Vec<u8>,
    /// It stands in place of the text.
    stack: Vec<u64>,
    pub(super) sum: u32,
}

/// A set; 0 for its own line, 1 for a class or an account and 2 for a call; and the number.
pub(super) type Position = (u16, u8, u32);

/// Where records may start in `line`, each up to the next.
fn candidates(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(|&byte| byte == MARKER[0]).skip(1).filter_map(|it| it.strip_prefix(&MARKER[1..]))
}

/// Adds the sound records in `line` to `found`, and says whether no other seems to start there.
pub(super) fn find_all(line: &[u8], found: &mut Vec<Record>) -> bool {
    let before = found.len();
    found.extend(candidates(line).filter_map(parse));
    found.len() - before == memchr::memchr_iter(MARKER[0], line).count()
}

/// The version that a line of another format claims.
pub(super) fn other_version(line: &[u8]) -> Option<u64> {
    let version = |rest: &[u8]| number(rest.split(|&byte| byte == b' ').next()?, 10);
    candidates(line).filter_map(version).find(|version| !VERSIONS.contains(version))
}

pub(super) fn seems_to_start_in(line: &[u8]) -> bool {
    candidates(line).next().is_some()
}

/// The sets of the records that start in `line`, however they go on.
pub(super) fn sets_named_in(line: &[u8]) -> impl Iterator<Item = u16> {
    candidates(line).filter_map(|rest| match rest {
        [b'0'..=b'9', b' ', rest @ ..] => number(rest.get(..4)?, 16)?.try_into().ok(),
        _ => None,
    })
}

pub(super) fn number(digits: &[u8], radix: u32) -> Option<u64> {
    let value = digits.iter().try_fold(0u64, |value, &digit| {
        value.checked_mul(radix.into())?.checked_add(char::from(digit).to_digit(radix)?.into())
    });
    value.filter(|_| !digits.is_empty())
}

/// `rest` follows the marker.
fn parse(rest: &[u8]) -> Option<Record> {
    let star = memchr::memchr(b'*', rest).filter(|&star| star < MAX_RECORD_BYTES)?;
    let checksum = number(rest.get(star + 1..star + 9)?, 16)?;
    let mut words = rest[..star].split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
    let version = number(words.next()?, 10).filter(|it| VERSIONS.contains(it))?;
    let set = number(words.next()?, 16)?.try_into().ok()?;
    let place = number(words.next()?, 10)?.try_into().ok()?;
    let &[letter] = words.next()? else { return None };
    // How many fields are addresses, and how many there are when a text follows.
    let (addresses, most_fields) = match letter {
        b's' => (0, if version == 1 { 6 } else { 8 }),
        b'c' | b'x' | b'l' => (0, 4),
        b'a' => (1, 5),
        b'r' => (2, 6),
        b'f' => (1, 1),
        b'g' | b'k' => (1, 2),
        b'h' | b'u' => (0, 1),
        b'z' => (0, 0),
        _ => return None,
    };
    let (mut fields, mut len) = ([0; MAX_FIELDS], 0);
    for word in words.by_ref().take(most_fields) {
        fields[len] = number(word, if len < addresses { 16 } else { 10 })?;
        len += 1;
    }
    let has_stack = version > 1 && b"arxl".contains(&letter) && fields[most_fields - 1] == 0;
    let stack = match has_stack {
        true => words.by_ref().map(|word| number(word, 16)).collect::<Option<_>>()?,
        false => Vec::new(),
    };
    let text = words.next().map_or_else(Vec::new, |word| percent_decode(word).collect());
    let record = Record {
        set,
        number: place,
        version,
        letter,
        fields,
        len,
        text,
        stack,
        sum: checksum as u32,
    };
    (words.next().is_none() && record.checksum() == record.sum).then_some(record)
}

impl Record {
    /// What no two different lines of one run share.
    pub(super) fn position(&self) -> Position {
        let stage = match self.letter {
            b's' => 0,
            b'c' | b'u' => 1,
            _ => 2,
        };
        (self.set, stage, self.number)
    }

    fn checksum(&self) -> u32 {
        let add = |sum: u32, bytes: &[u8]| {
            bytes.iter().fold(sum, |sum, &byte| (sum ^ u32::from(byte)).wrapping_mul(0x0100_0193))
        };
        let add_number = |sum, number: &u64| add(sum, &number.to_le_bytes());
        let version = (self.version > 1).then_some(&self.version);
        let head = [self.set.into(), self.number.into()];
        let sum =
            add(version.into_iter().chain(&head).fold(0x811C_9DC5, add_number), &[self.letter]);
        add(self.fields[..self.len].iter().chain(&self.stack).fold(sum, add_number), &self.text)
    }

    /// The `FILE:LINE` or the stack of a request that has one.
    pub(super) fn caller(&self) -> Option<String> {
        if let Some(stack) = PrintedStack::from_numbers(&self.stack) {
            return Some(stack.to_string());
        }
        let line = self.fields[..self.len].last().filter(|_| !self.text.is_empty())?;
        Some(format!("{}:{line}", String::from_utf8_lossy(&self.text)))
    }

    /// Its meaning, with no caller yet.
    pub(super) fn entry(&self) -> Result<Entry> {
        let call = |call: Option<Call>| call.map(Entry::Call);
        let entry = match (self.letter, &self.fields[..self.len]) {
            (b's', fields) => set_line(self.version, fields, &self.text).map(Entry::Set),
            (b'c', fields) if (self.number as usize) < set::MAX_CLASSES => {
                class(fields, &self.text).map(Entry::Class)
            }
            (b'u', &[limit]) if (self.number as usize) < set::MAX_CLASSES + set::MAX_ACCOUNTS => {
                let limit = up_to(limit, set::MAX_SET_BYTES as u32);
                Some(Entry::Account(set::Account {
                    name: String::from_utf8_lossy(&self.text).into(),
                    limit,
                }))
            }
            (b'a', &[address, ref rest @ ..]) => {
                call(asked(rest).map(|asked| Call::Alloc { address, asked }))
            }
            (b'r', &[old_address, address, ref rest @ ..]) => {
                call(asked(rest).map(|asked| Call::Resize { old_address, address, asked }))
            }
            (b'f', &[address]) => call(Some(Call::Free { address })),
            (b'k', &[address, done @ 0..=1]) => {
                call(Some(Call::Seal { address, is_done: done == 1 }))
            }
            (b'x', rest) => call(asked(rest).map(Call::Refusal)),
            (b'l', rest) => call(asked(rest).map(Call::OverLimit)),
            (b'h', &[guess @ 0..=1]) => call(Some(Call::Unrecorded { is_guess: guess == 1 })),
            (b'z', []) => call(Some(Call::Reset)),
            (b'g', &[_, bytes]) => call(Some(Call::Region { bytes })),
            _ => None,
        };
        let Some(entry) = entry else {
            bail!("this record's checksum holds, but no set could have written its values")
        };
        Ok(entry)
    }
}

fn up_to(value: u64, limit: u32) -> Option<u32> {
    u32::try_from(value).ok().filter(|&value| value <= limit)
}

fn alignment(value: u64) -> Option<u32> {
    up_to(value, set::MAX_ALIGN).filter(|align| align.is_power_of_two())
}

fn asked(fields: &[u64]) -> Option<Asked> {
    let &[size, align, source, ..] = fields else { return None };
    let (account, source) = (up_to(source / 64, set::MAX_ACCOUNTS as u32)? as u8, source % 64);
    let source = match source {
        0 => Asker::Plain,
        1 => Asker::Sealed,
        2..34 => Asker::Named(source as u8 - 2),
        34 => Asker::Waiter,
        35 => Asker::Buffer,
        36 => Asker::BufferWaiter,
        _ => return None,
    };
    let align_log2 = align.is_power_of_two().then(|| align.ilog2() as u8)?;
    Some(Asked { size, align_log2, source, account, caller: NO_CALLER })
}

fn class(fields: &[u64], name: &[u8]) -> Option<Class> {
    let &[size, count, align, reserve] = fields else { return None };
    let size = up_to(size, set::MAX_CLASS_BYTES).filter(|&size| size > 0 && size % 4 == 0)?;
    let count = up_to(count, set::max_count(size)).filter(|&count| count > 0)?;
    let (align, reserve) = (alignment(align)?, up_to(reserve, count)?);
    let name = str::from_utf8(name).ok().filter(|name| !name.is_empty())?.into();
    Some(Class { name, size, count, align, reserve })
}

fn set_line(version: u64, fields: &[u64], module: &[u8]) -> Option<SetLine> {
    let &[bits, classes, heap_bytes, align, max_chunks, flags, ref of_debug @ ..] = fields else {
        return None;
    };
    let has = |bit: u32| flags >> bit & 1 == 1;
    let debug_options = match (version, of_debug) {
        (1, []) => DebugOptions::default(),
        (2, &[frames, stack_table]) => {
            let frames = has(7).then_some(up_to(frames, set::MAX_FRAMES)?);
            DebugOptions {
                frames: frames.filter(|_| has(15)),
                default_frames: frames.filter(|_| !has(15)),
                has_no_fill: has(14),
                stack_table: has(16).then_some(up_to(stack_table, set::MAX_STACK_TABLE_BYTES)?),
            }
        }
        _ => return None,
    };
    let options = Options {
        ecc: [(1, Ecc::Burst), (0, Ecc::On)]
            .iter()
            .find(|it| has(it.0))
            .map_or(Ecc::Off, |it| it.1),
        fit: [(3, Fit::Best), (4, Fit::First)]
            .iter()
            .find(|it| has(it.0))
            .map_or(Fit::Tlsf, |it| it.1),
        spill: has(5),
        wait: has(6),
        debug: has(7),
        debug_options,
        wipe: has(8),
        has_hooks: has(11) || has(13),
        account_count: (flags >> 24) as u32 % 32,
        has_context: has(17),
        align: Some(alignment(align)?).filter(|&align| align > 1),
        max_chunks: up_to(max_chunks, set::MAX_CHUNKS)?,
    };
    let heap_bytes =
        up_to(heap_bytes, 1 << 30).filter(|it| !(1..set::MIN_HEAP_BYTES).contains(it))?;
    let unknown = (9..).zip(["section", "lock", "on_event", "c_api", "reclaim"]);
    Some(SetLine {
        module: String::from_utf8_lossy(module).into(),
        pointer_width: [PointerWidth::Bits32, PointerWidth::Bits64]
            .into_iter()
            .find(|&width| width as u64 == bits)?,
        classes: up_to(classes, set::MAX_CLASSES as u32)?,
        heap_bytes: has(2).then_some(heap_bytes),
        options,
        unknown_options: unknown
            .chain([(17, "context")])
            .filter(|&(bit, _)| has(bit))
            .map(|(_, name)| name)
            .collect(),
    })
}
