//! `symbolize`: copies a log, and replaces the stacks in it.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    path::Path,
};

use anyhow::{Error, Result};
use encoding_rs_io::DecodeReaderBytesBuilder;
use memchr::{memchr, memmem};

use super::{Frame, PrintedStack, Site, Symbols};

/// A longer line is copied in pieces.
const MAX_LINE_BYTES: u64 = 1 << 20;
/// No printed stack is longer.
const MAX_STACK_BYTES: usize = 2 << 10;

/// It loses no line: a stack that it cannot name stays as it is.
pub struct Filter<'a> {
    elf: &'a Path,
    /// The ELF is read when the first stack comes. Before that, `cargo run` may still be building it.
    symbols: Option<Option<Symbols>>,
    is_full: bool,
    /// Hears of the first failure as it happens, as a board's log may never end.
    on_failure: &'a dyn Fn(Error),
    has_failed: bool,
}

/// What stands before the line's first stack, the stack, and the length of both.
fn first_stack(line: &[u8]) -> Option<(&[u8], PrintedStack, usize)> {
    memmem::find_iter(line, PrintedStack::START).find_map(|start| {
        let end = start + memchr(b')', &line[start..line.len().min(start + MAX_STACK_BYTES)])? + 1;
        Some((&line[..start], str::from_utf8(&line[start..end]).ok()?.parse().ok()?, end))
    })
}

impl<'a> Filter<'a> {
    /// With `is_full`, each stack's frames follow its line.
    pub fn new(elf: &'a Path, is_full: bool, on_failure: &'a dyn Fn(Error)) -> Self {
        Self { elf, symbols: None, is_full, on_failure, has_failed: false }
    }

    fn or_report<T>(&mut self, outcome: Result<T>) -> Option<T> {
        let is_first = outcome.is_err() && !std::mem::replace(&mut self.has_failed, true);
        outcome.map_err(|error| is_first.then(|| (self.on_failure)(error))).ok()
    }

    fn symbols(&mut self) -> Option<&Symbols> {
        if self.symbols.is_none() {
            self.symbols = Some(self.or_report(Symbols::open(self.elf)));
        }
        self.symbols.as_ref()?.as_ref()
    }

    fn frames(&mut self, stack: &PrintedStack) -> Option<Vec<Frame>> {
        let frames = self.symbols()?.frames(stack);
        self.or_report(frames)
    }

    fn copy_line(&mut self, line: &[u8], output: &mut impl Write) -> io::Result<()> {
        let (mut rest, mut stacks) = (line, Vec::new());
        while let Some((before, stack, end)) = first_stack(rest) {
            if let Some(frames) = self.frames(&stack) {
                output.write_all(before)?;
                write!(output, "{}", Site(&frames))?;
                stacks.extend(self.is_full.then_some(frames));
            } else {
                output.write_all(&rest[..end])?;
            }
            rest = &rest[end..];
        }
        output.write_all(rest)?;
        if !stacks.is_empty() && !line.ends_with(b"\n") {
            writeln!(output)?;
        }
        let mut numbered = stacks.iter().flat_map(|frames| frames.iter().enumerate());
        numbered.try_for_each(|(number, frame)| writeln!(output, "{number:6}: {frame}"))?;
        output.flush()
    }

    /// Says whether the ELF was sound, and named every stack.
    pub fn copy(mut self, input: impl Read, mut output: impl Write) -> io::Result<bool> {
        let text = DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(input);
        let (mut text, mut line) = (BufReader::new(text), Vec::new());
        while text.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line)? > 0 {
            self.copy_line(&line, &mut output)?;
            line.clear();
        }
        Ok(self.symbols().is_some() && !self.has_failed)
    }
}
