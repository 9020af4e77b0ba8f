//! The lines of a recorded run. Users keep them, so `docs/reference/log-format.md` fixes the format.
//!
//! ```text
//! ~mp2 SET NUMBER KIND FIELD... [TEXT | STACK] *CHECKSUM
//! ```
//!
//! This file uses nothing else of the crate, so that the reader's tests can compile it too.

use core::{
    fmt::{self, Write},
    mem,
    panic::Location,
    str,
};

/// One line of a recorded run, for the `record` hook to print and `cargo pools` to read.
///
/// `Display` and `defmt::Format` print the same line. It is plain ASCII, and ends in a checksum.
///
/// ```
/// #[pool_runtime::memory_pools(heap = 4KiB, record = crate::log)]
/// mod config {}
///
/// fn log(record: pool_runtime::Record) {
///     println!("{record}");
/// }
/// # fn main() { config::PoolBox::new(1u8).unwrap(); }
/// ```
///
/// The hook runs outside the lock, and may allocate from the same set. Another thread, task or
/// interrupt may enter it while it runs.
#[derive(Clone, Copy)]
pub struct Record {
    set: SetId,
    /// A call's place in the run, or a class's in the set.
    number: u32,
    kind: Kind,
    /// A stack stays in its set until the record is printed.
    read_stack: StackReader,
}

/// Passes on the numbers of the stack that has this number in its set.
pub(crate) type StackReader = fn(u32, &mut dyn FnMut(usize));

const VERSION: u64 = 2;

/// Tells the sets that share a log apart.
#[derive(Clone, Copy)]
pub(crate) struct SetId(u16);

impl SetId {
    /// The path of the set's module is the same in every run, unlike its address.
    pub(crate) const fn of(module_path: &str) -> Self {
        Self((Checksum::START.bytes(module_path.as_bytes()).0 >> 16) as u16)
    }
}

/// Some of a set's options. The bits are part of the format.
#[derive(Clone, Copy)]
pub(crate) struct Flags(u32);

impl Flags {
    pub(crate) const NONE: Self = Self(0);
    /// `ecc = true` or `ecc = burst`.
    pub(crate) const ECC: Self = Self(1 << 0);
    pub(crate) const BURST: Self = Self(1 << 1);
    /// `heap`, even of 0 bytes.
    pub(crate) const HEAP: Self = Self(1 << 2);
    pub(crate) const BEST_FIT: Self = Self(1 << 3);
    pub(crate) const FIRST_FIT: Self = Self(1 << 4);
    pub(crate) const SPILL: Self = Self(1 << 5);
    pub(crate) const WAIT: Self = Self(1 << 6);
    pub(crate) const DEBUG: Self = Self(1 << 7);
    pub(crate) const WIPE: Self = Self(1 << 8);
    pub(crate) const SECTION: Self = Self(1 << 9);
    pub(crate) const LOCK: Self = Self(1 << 10);
    pub(crate) const ON_EVENT: Self = Self(1 << 11);
    pub(crate) const C_API: Self = Self(1 << 12);
    pub(crate) const RECLAIM: Self = Self(1 << 13);
    /// `fill = false`, in the braces after `debug`.
    pub(crate) const NO_FILL: Self = Self(1 << 14);
    /// `frames` is given there.
    pub(crate) const FRAMES: Self = Self(1 << 15);
    pub(crate) const STACK_TABLE: Self = Self(1 << 16);
    pub(crate) const CONTEXT: Self = Self(1 << 17);

    /// Bits 24 to 28 count the accounts, `Other` aside.
    pub(crate) const fn with_accounts(self, count: usize) -> Self {
        Self(self.0 | (count as u32) << 24)
    }

    pub(crate) const fn with(self, flag: Self, is_on: bool) -> Self {
        if is_on { Self(self.0 | flag.0) } else { self }
    }
}

/// A set as declared, its classes aside.
#[derive(Clone, Copy)]
pub(crate) struct DeclaredSet {
    /// The path of its module.
    pub(crate) module: &'static str,
    pub(crate) classes: u8,
    pub(crate) heap_bytes: u32,
    /// The option `align`, or 1.
    pub(crate) align: u32,
    pub(crate) max_chunks: u8,
    pub(crate) flags: Flags,
    /// As given, or else as on this target. It is 0 without `debug`.
    pub(crate) frames: u8,
    /// As given, or else 0.
    pub(crate) stack_table_bytes: u32,
}

/// A class as declared, after rounding.
#[derive(Clone, Copy)]
pub(crate) struct DeclaredClass {
    pub(crate) name: &'static str,
    pub(crate) block_size: u32,
    pub(crate) count: u16,
    pub(crate) align: u32,
    pub(crate) reserve: u16,
}

/// What may serve a request. The values are part of the format.
#[derive(Clone, Copy)]
pub(crate) struct Source(pub(crate) u8);

impl Source {
    pub(crate) const ANYWHERE: Self = Self(0);
    /// The declared blocks of a class that fits, for an `EccBox`.
    pub(crate) const A_CLASS: Self = Self(1);
    /// These are served from anywhere. A waiter needs a class that fits, and a buffer takes a word more if that
    /// keeps it in its class.
    pub(crate) const WAITER: Self = Self(34);
    pub(crate) const BUFFER: Self = Self(35);
    pub(crate) const BUFFER_WAITER: Self = Self(36);

    /// The class whose line has the number `position`.
    pub(crate) const fn named(position: usize) -> Self {
        Self(2 + position as u8)
    }
}

/// Who made a request.
#[derive(Clone, Copy)]
pub(crate) enum RecordedCaller {
    Unknown,
    Line(&'static Location<'static>),
    /// With its number in the set, which is below 2^31.
    Stack(u32),
}

/// What a caller asked for.
#[derive(Clone, Copy)]
pub(crate) struct Asked {
    pub(crate) size: usize,
    pub(crate) align_log2: u8,
    pub(crate) source: Source,
    /// Counted from 1, and 0 for `Other`.
    pub(crate) account: u8,
    pub(crate) caller: RecordedCaller,
}

impl Asked {
    pub(crate) const fn new(
        size: usize,
        align: usize,
        source: Source,
        caller: RecordedCaller,
    ) -> Self {
        Self { size, align_log2: align.trailing_zeros() as u8, source, account: 0, caller }
    }
}

/// What a line tells. `Unrecorded` says that calls were left out as the hook's own, and whether some
/// may have been an interrupt's or another task's.
#[derive(Clone, Copy)]
pub(crate) enum Kind {
    Set(DeclaredSet),
    Class(DeclaredClass),
    Account { name: &'static str, limit: u32 },
    Alloc { address: usize, request: Asked },
    Resize { old_address: usize, address: usize, request: Asked },
    Free { address: usize },
    Seal { address: usize, is_done: bool },
    Refusal(Asked),
    OverLimit(Asked),
    Reset,
    Region { address: usize, bytes: usize },
    Unrecorded { is_guess: bool },
}

impl Record {
    pub(crate) const fn new(set: SetId, number: u32, kind: Kind, read_stack: StackReader) -> Self {
        Self { set, number, kind, read_stack }
    }

    fn line(&self) -> Line {
        let line = |letter, addresses, fields: &[usize]| {
            let mut line =
                Line { letter, addresses, fields: [0; MAX_FIELDS], len: 0, text: "", stack: None };
            fields.iter().for_each(|&field| line.push(field));
            line
        };
        match self.kind {
            Kind::Set(set) => Line { text: set.module, ..line(b's', 0, &set.fields()) },
            Kind::Class(class) => Line { text: class.name, ..line(b'c', 0, &class.fields()) },
            Kind::Account { name, limit } => {
                Line { text: name, ..line(b'u', 0, &[limit as usize]) }
            }
            Kind::Alloc { address, request } => line(b'a', 1, &[address]).asking(request),
            Kind::Resize { old_address, address, request } => {
                line(b'r', 2, &[old_address, address]).asking(request)
            }
            Kind::Free { address } => line(b'f', 1, &[address]),
            Kind::Seal { address, is_done } => line(b'k', 1, &[address, is_done.into()]),
            Kind::Refusal(request) => line(b'x', 0, &[]).asking(request),
            Kind::OverLimit(request) => line(b'l', 0, &[]).asking(request),
            Kind::Reset => line(b'z', 0, &[]),
            Kind::Region { address, bytes } => line(b'g', 1, &[address, bytes]),
            Kind::Unrecorded { is_guess } => line(b'h', 0, &[is_guess.into()]),
        }
    }

    /// Both ways of printing go through here, so that they cannot differ.
    fn print<P: Printer>(&self, printer: &mut P) -> Result<(), P::Error> {
        let line = self.line();
        let mut sum =
            Checksum::START.number(VERSION).number(self.set.0.into()).number(self.number.into());
        sum = sum.bytes(&[line.letter]);
        printer.head(self.set.0, self.number, line.letter.into())?;
        for (at, &field) in line.fields.iter().enumerate().take(line.len) {
            sum = sum.number(field as u64);
            if at < line.addresses { printer.address(field) } else { printer.decimal(field) }?;
        }
        if let Some(id) = line.stack {
            let (mut outcome, mut is_first) = (Ok(()), true);
            (self.read_stack)(id, &mut |number| {
                // A line of 0 says that a stack follows.
                if mem::take(&mut is_first) {
                    (sum, outcome) = (sum.number(0), printer.decimal(0));
                }
                if outcome.is_ok() {
                    (sum, outcome) = (sum.number(number as u64), printer.address(number));
                }
            });
            outcome?;
        }
        if !line.text.is_empty() {
            printer.text(" ")?;
        }
        let mut plain_from = 0;
        for (at, byte) in line.text.bytes().enumerate().filter(|&(_, byte)| !is_plain(byte)) {
            // Inside a character there is no plain text, and `get` finds none.
            printer.text(line.text.get(plain_from..at).unwrap_or_default())?;
            printer.escape(byte)?;
            plain_from = at + 1;
        }
        if let Some(rest) = line.text.get(plain_from..).filter(|rest| !rest.is_empty()) {
            printer.text(rest)?;
        }
        printer.checksum(sum.bytes(line.text.as_bytes()).0)
    }
}

impl DeclaredSet {
    fn fields(self) -> [usize; 8] {
        [
            usize::BITS as usize,
            self.classes.into(),
            self.heap_bytes as usize,
            self.align as usize,
            self.max_chunks.into(),
            self.flags.0 as usize,
            self.frames.into(),
            self.stack_table_bytes as usize,
        ]
    }
}

impl DeclaredClass {
    fn fields(self) -> [usize; 4] {
        [self.block_size as usize, self.count.into(), self.align as usize, self.reserve.into()]
    }
}

const MAX_FIELDS: usize = 8;

/// A record in the one shape that all kinds print in.
struct Line {
    letter: u8,
    /// So many of the first fields are addresses.
    addresses: usize,
    fields: [usize; MAX_FIELDS],
    len: usize,
    text: &'static str,
    stack: Option<u32>,
}

impl Line {
    fn push(&mut self, field: usize) {
        if let Some(place) = self.fields.get_mut(self.len) {
            *place = field;
            self.len += 1;
        }
    }

    fn asking(mut self, request: Asked) -> Self {
        self.push(request.size);
        self.push(1 << request.align_log2);
        self.push(usize::from(request.source.0) + 64 * usize::from(request.account));
        match request.caller {
            RecordedCaller::Unknown => {}
            RecordedCaller::Line(caller) => {
                self.push(caller.line() as usize);
                self.text = caller.file();
            }
            RecordedCaller::Stack(id) => self.stack = Some(id),
        }
        self
    }
}

/// No log tool, code page or JSON writer changes these.
fn is_plain(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-' | b'.' | b'/')
}

/// FNV-1a. It covers values rather than digits, as under defmt the board never sees the digits.
#[derive(Clone, Copy)]
struct Checksum(u32);

impl Checksum {
    const START: Self = Self(0x811C_9DC5);

    #[inline(never)]
    const fn bytes(mut self, mut bytes: &[u8]) -> Self {
        while let [byte, rest @ ..] = bytes {
            self.0 = (self.0 ^ *byte as u32).wrapping_mul(0x0100_0193);
            bytes = rest;
        }
        self
    }

    fn number(self, value: u64) -> Self {
        self.bytes(&value.to_le_bytes())
    }
}

/// The pieces of a line. Addresses have no `0x`, after which some monitors add a line.
trait Printer {
    type Error;

    fn head(&mut self, set: u16, number: u32, letter: char) -> Result<(), Self::Error>;
    fn address(&mut self, address: usize) -> Result<(), Self::Error>;
    fn decimal(&mut self, value: usize) -> Result<(), Self::Error>;
    fn text(&mut self, text: &str) -> Result<(), Self::Error>;
    fn escape(&mut self, byte: u8) -> Result<(), Self::Error>;
    fn checksum(&mut self, sum: u32) -> Result<(), Self::Error>;
}

/// Less flash than core's integers, and a width in the user's format cannot reach it. `radix` is 10
/// or 16.
fn write_digits(
    f: &mut fmt::Formatter<'_>,
    prefix: &str,
    mut value: usize,
    radix: usize,
    min_digits: usize,
) -> fmt::Result {
    let (mut digits, mut len) = ([0; 20], 0);
    for place in digits.iter_mut().rev() {
        if value == 0 && len >= min_digits {
            break;
        }
        let digit = value.checked_rem(radix).unwrap_or(0) as u8;
        *place = if digit < 10 { b'0' + digit } else { b'a' - 10 + digit };
        (value, len) = (value.checked_div(radix).unwrap_or(0), len + 1);
    }
    f.write_str(prefix)?;
    let digits = digits.get(digits.len() - len..).unwrap_or_default();
    // SAFETY: each of these bytes was just set to an ASCII digit or letter.
    f.write_str(unsafe { str::from_utf8_unchecked(digits) })
}

impl Printer for fmt::Formatter<'_> {
    type Error = fmt::Error;

    fn head(&mut self, set: u16, number: u32, letter: char) -> fmt::Result {
        write_digits(self, "~mp2 ", set.into(), 16, 4)?;
        self.decimal(number as usize)?;
        self.write_str(" ")?;
        self.write_char(letter)
    }

    fn address(&mut self, address: usize) -> fmt::Result {
        write_digits(self, " ", address, 16, 1)
    }

    fn decimal(&mut self, value: usize) -> fmt::Result {
        write_digits(self, " ", value, 10, 1)
    }

    fn text(&mut self, text: &str) -> fmt::Result {
        self.write_str(text)
    }

    fn escape(&mut self, byte: u8) -> fmt::Result {
        write_digits(self, "%", byte.into(), 16, 2)
    }

    fn checksum(&mut self, sum: u32) -> fmt::Result {
        write_digits(self, " *", sum as usize, 16, 8)
    }
}

impl fmt::Display for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.print(f)
    }
}

impl fmt::Debug for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.print(f)
    }
}

#[cfg(feature = "defmt")]
mod with_defmt {
    use core::convert::Infallible;

    use defmt::{Format, Formatter, write};

    use super::{Printer, Record};

    /// defmt would send only 32 bits of a `usize`.
    #[cfg(target_pointer_width = "64")]
    type Word = u64;
    #[cfg(not(target_pointer_width = "64"))]
    type Word = u32;

    impl Printer for Formatter<'_> {
        type Error = Infallible;

        fn head(&mut self, set: u16, number: u32, letter: char) -> Result<(), Infallible> {
            write!(*self, "~mp2 {=u16:04x} {=u32} {=char}", set, number, letter);
            Ok(())
        }

        fn address(&mut self, address: usize) -> Result<(), Infallible> {
            write!(*self, " {:x}", address as Word);
            Ok(())
        }

        fn decimal(&mut self, value: usize) -> Result<(), Infallible> {
            write!(*self, " {}", value as Word);
            Ok(())
        }

        fn text(&mut self, text: &str) -> Result<(), Infallible> {
            write!(*self, "{=str}", text);
            Ok(())
        }

        fn escape(&mut self, byte: u8) -> Result<(), Infallible> {
            write!(*self, "%{=u8:02x}", byte);
            Ok(())
        }

        fn checksum(&mut self, sum: u32) -> Result<(), Infallible> {
            write!(*self, " *{=u32:08x}", sum);
            Ok(())
        }
    }

    impl Format for Record {
        fn format(&self, mut f: Formatter<'_>) {
            let Ok(()) = self.print(&mut f);
        }
    }
}
