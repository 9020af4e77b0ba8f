//! Printing the live blocks, with a line for each caller.

#![forbid(unsafe_code)]

use core::{cmp::Reverse, fmt};

use super::{
    live::{Live, LiveBlock},
    origin::Origin,
};
use crate::{
    PoolSet,
    report::piece::{Piece, Pieces, Sink},
};

/// One line can have several `Location`s, so it goes by its text.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Caller {
    Other(Origin),
    Line(&'static str, u32),
}

impl Caller {
    fn of(block: &LiveBlock) -> Self {
        block.caller.map_or(Self::Other(block.origin), |it| Self::Line(it.file(), it.line()))
    }
}

#[derive(Clone, Copy)]
struct Group {
    caller: Caller,
    blocks: usize,
    bytes: usize,
}

impl Group {
    fn rank(&self) -> (Reverse<usize>, Caller) {
        (Reverse(self.bytes), self.caller)
    }
}

/// The groups that a walk holds on the stack. More callers take more walks.
type Batch = heapless::Vec<Group, 12>;

/// Adds a group to those with the least keys. Says whether it, or another, was left out.
fn keep_least<K: Ord>(batch: &mut Batch, group: Group, key: impl Fn(&Group) -> K) -> bool {
    let at = batch.partition_point(|other| key(other) < key(&group));
    let was_full = batch.is_full();
    if was_full && at < batch.len() {
        batch.pop();
    }
    let _left_out = batch.insert(at, group);
    was_full
}

/// The totals of the first callers behind `after`, and whether there are more.
fn tally(blocks: impl Iterator<Item = LiveBlock>, after: Option<Caller>) -> (Batch, bool) {
    let (mut batch, mut has_more) = (Batch::new(), false);
    for block in blocks {
        let caller = Caller::of(&block);
        if let Some(group) = batch.iter_mut().find(|group| group.caller == caller) {
            (group.blocks, group.bytes) = (group.blocks + 1, group.bytes + block.size);
        } else if Some(caller) > after {
            let group = Group { caller, blocks: 1, bytes: block.size };
            has_more |= keep_least(&mut batch, group, |it| it.caller);
        }
    }
    (batch, has_more)
}

impl<S: PoolSet> Live<S> {
    /// Shows `show` each caller's group, most bytes first, and whether it is the first. Says whether
    /// there was any.
    fn for_each_group(&self, mut show: impl FnMut(Group, bool)) -> bool {
        let mut shown = None;
        loop {
            let (mut largest, mut after, mut has_smaller) = (Batch::new(), None, false);
            loop {
                let (batch, has_more) = tally(self.clone(), after);
                after = batch.last().map(|group| group.caller);
                for group in batch.into_iter().filter(|group| Some(group.rank()) > shown) {
                    has_smaller |= keep_least(&mut largest, group, Group::rank);
                }
                if !has_more {
                    break;
                }
            }
            for group in largest {
                show(group, shown.replace(group.rank()).is_none());
            }
            if !has_smaller {
                return shown.is_some();
            }
        }
    }

    fn describe(&self, sink: Sink<'_>) {
        use Piece::{Decimal, Text};
        let has_any = self.for_each_group(|Group { caller, blocks, bytes }, is_first| {
            let (start, noun) = (
                if is_first { "" } else { "\n" },
                if blocks == 1 { " block, " } else { " blocks, " },
            );
            [Text(start), Decimal(blocks), Text(noun), Decimal(bytes), Text(" B, from ")]
                .into_iter()
                .for_each(&mut *sink);
            match caller {
                Caller::Line(file, line) => {
                    [Text(file), Text(":"), Decimal(line as usize)].into_iter().for_each(&mut *sink)
                }
                Caller::Other(origin) => origin.describe(self.stack_of, sink),
            }
        });
        if !has_any {
            sink(Text("no live blocks"));
        }
    }
}

impl<S: PoolSet> fmt::Display for Live<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Pieces(|sink| self.describe(sink)).fmt(f)
    }
}

#[cfg(feature = "defmt")]
impl<S: PoolSet> defmt::Format for Live<S> {
    fn format(&self, f: defmt::Formatter<'_>) {
        defmt::write!(f, "{}", Pieces(|sink| self.describe(sink)));
    }
}
