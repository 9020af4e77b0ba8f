//! An inspection as text, as JSON and as a page.

mod json;
mod map;
mod page;
mod text;

use pool_runtime::__private::inspect::Block;

use super::set::SetReport;
use crate::words::{bytes, counted};

/// `3 blocks, 96 B`.
fn total_of<'a>(blocks: impl Iterator<Item = &'a Block>) -> String {
    let (count, size) =
        blocks.fold((0, 0), |(count, size), it| (count + 1, size + u64::from(it.size)));
    format!("{}, {}", counted(count, "block"), bytes(size))
}

impl SetReport {
    fn line_for(&self, block: &Block) -> String {
        let from = self.caller_of(block).map(|caller| format!(", from {caller}"));
        format!("{:#x}, {}{}", block.address, bytes(block.size.into()), from.unwrap_or_default())
    }

    /// What heads the faults that a check finds now.
    fn verdict(&self) -> &'static str {
        match (self.faults.iter().any(|it| !it.was_logged), self.half_changed.is_empty()) {
            (true, _) => "Pools::check() would find:",
            (false, true) => "Pools::check() would find nothing wrong.",
            (false, false) => "A check means nothing now, as the set is half changed.",
        }
    }
}
