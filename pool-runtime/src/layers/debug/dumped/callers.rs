//! The lines and the stacks that a dump's origins stand for.

#![forbid(unsafe_code)]

use alloc::{format, string::String, vec::Vec};

use super::DumpedDebug;
use crate::{
    Fault, Protection,
    dump::{Caller, Finding, POINTER_BYTES},
    layers::debug::origin::{LOST_ADVICE, Origin},
    platform::backtrace::FRAME_POINTER_ADVICE,
    report::caller::Site,
};

/// No path is longer.
const MAX_PATH_BYTES: u32 = 4_096;

impl<P: Protection> DumpedDebug<'_, P> {
    /// A `Location` is its file's pointer and length, its line and its column.
    fn line_of(&self, origin: Origin) -> Option<Caller> {
        (origin.is_line() && self.state.has_seen(origin)).then_some(())?;
        let address = Site::from_number(origin.number()).address_beside(self.anchor as usize);
        let &[file, len @ 1..=MAX_PATH_BYTES, line] =
            &self.reader.words(address as u32, 3).ok()?[..]
        else {
            return None;
        };
        let file = str::from_utf8(self.reader.dump.bytes(file, len as usize)?).ok()?;
        Some(Caller::Line(file.into(), line))
    }

    pub(crate) fn caller(&self, key: u32) -> Caller {
        let origin = Origin::from_number(key);
        let stack = self.table.map(|table| table.stack_for(origin.stack_id(), POINTER_BYTES));
        let stack = Vec::from_iter(stack.into_iter().flat_map(|it| it.on_a_board()));
        match self.line_of(origin) {
            Some(line) => line,
            None if !stack.is_empty() => Caller::Stack(stack),
            None if origin == Origin::LOST => {
                Caller::Unknown(format!("an unknown caller ({LOST_ADVICE})"))
            }
            None if self.build.has_stacks => Caller::Unknown("an unknown caller".into()),
            None => Caller::Unknown(format!("an unknown caller ({FRAME_POINTER_ADVICE})")),
        }
    }

    fn printed(&self, key: u32) -> String {
        match self.caller(key) {
            Caller::Line(file, line) => format!("{file}:{line}"),
            Caller::Stack(frames) => {
                let frames = String::from_iter(frames.iter().map(|it| format!(" {it:x}")));
                format!("stack({:x}{frames})", self.anchor)
            }
            Caller::Unknown(text) => text,
        }
    }

    /// What the firmware prints for a fault in its log.
    pub(crate) fn describe(
        &self,
        Finding { kind, address, size, taken_by, freed_by }: Finding,
    ) -> String {
        let fault = Fault::new(kind, address as usize);
        let has_stack = taken_by.max(freed_by) >= Origin::LOST.number();
        let from = self.printed(taken_by);
        if !has_stack && matches!(self.caller(taken_by), Caller::Line(..)) {
            return format!("{fault}, from {from}");
        } else if !kind.has_origins() || (!has_stack && self.build.has_stacks) {
            return format!("{fault}");
        }
        let size = size.map(|size| format!("{size} B, ")).unwrap_or_default();
        let freed = (freed_by >= Origin::LOST.number())
            .then(|| format!(", freed by {}", self.printed(freed_by)));
        format!("{fault}, {size}from {from}{}", freed.unwrap_or_default())
    }
}
