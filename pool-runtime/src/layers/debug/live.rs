//! The live blocks of a set, one by one or grouped by caller.

#![forbid(unsafe_code)]

use core::{cmp::Reverse, fmt, iter::FusedIterator, marker::PhantomData, panic::Location};

use super::walk;
use crate::{PoolSet, layers::options::LayerOptions, owner::lock, set::Set};

/// A moment in a set's life, for [`Set::live_since`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct Mark(u32);

/// A block that was not freed yet.
#[derive(Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct LiveBlock {
    /// Where it starts.
    pub address: usize,
    /// The bytes that were asked for.
    pub size: usize,
    /// How many blocks the set handed out before it. It wraps, and a resize keeps it.
    pub serial: u32,
    /// The line that asked for it, if that is known.
    pub caller: Option<&'static Location<'static>>,
}

/// An iterator over [`LiveBlock`]s: what [`Set::live`] returns. It allocates nothing, takes the lock
/// briefly many times, and leaves out blocks that are newer than itself.
///
/// Printed, it has a line for each caller, most bytes first: `3 blocks, 72 B, from src/radio.rs:41`.
#[must_use = "it does nothing until it is iterated or printed"]
pub struct Live<S> {
    search: Search,
    /// `Search::next`, for this set.
    next: fn(&mut Search) -> Option<LiveBlock>,
    set: PhantomData<fn() -> S>,
}

/// Which blocks are wanted, and how far the walk has come.
#[derive(Clone, Copy)]
struct Search {
    since: Option<Mark>,
    until: Mark,
    part: usize,
    position: usize,
}

impl<D: LayerOptions> Set<D> {
    /// Each call names this itself, so that the error points at its caller.
    const CAN_LIST: () =
        assert!(D::DEBUGS, "to list the live blocks, declare the set with `debug = true`");

    /// The present moment, for [`live_since`](Self::live_since). It builds without `debug` too.
    #[inline]
    pub fn mark() -> Mark {
        let next = |locked: crate::owner::Locked<'_, Self>| Some(locked.debug()?.next_serial.get());
        Mark(if D::DEBUGS { lock(Self::new(), next).unwrap_or(0) } else { 0 })
    }

    /// Every live block, in classes, chunks and the heap. The build fails without `debug`.
    pub fn live() -> Live<Self> {
        let () = Self::CAN_LIST;
        Self::list(None)
    }

    /// The live blocks that were handed out after `mark`. The build fails without `debug`.
    ///
    /// ```
    /// #[pool_runtime::memory_pools(small = 24x8, debug = true)]
    /// mod config {}
    /// use config::{PoolBox, Pools};
    ///
    /// # fn main() {
    /// let mark = Pools::mark();
    /// drop(PoolBox::new([0u8; 10]));
    /// assert_eq!(Pools::live_since(mark).count(), 0);
    /// core::mem::forget(PoolBox::new([0u8; 20]));
    /// assert!(Pools::live_since(mark).to_string().starts_with("1 block, 20 B, from "));
    /// # }
    /// ```
    pub fn live_since(mark: Mark) -> Live<Self> {
        let () = Self::CAN_LIST;
        Self::list(Some(mark))
    }

    fn list(since: Option<Mark>) -> Live<Self> {
        let search = Search { since, until: Self::mark(), part: 0, position: 0 };
        Live { search, next: Search::next::<D>, set: PhantomData }
    }
}

/// Serials wrap, so this counts from `start`.
fn is_between(serial: u32, Mark(start): Mark, Mark(end): Mark) -> bool {
    serial.wrapping_sub(start) < end.wrapping_sub(start)
}

impl<S: PoolSet> Iterator for Live<S> {
    type Item = LiveBlock;

    fn next(&mut self) -> Option<LiveBlock> {
        (self.next)(&mut self.search)
    }
}

impl Search {
    fn next<D: LayerOptions>(&mut self) -> Option<LiveBlock> {
        while self.part < walk::parts::<D>() {
            let step = lock(Set::<D>::new(), |locked| {
                let (state, (next, owned)) =
                    (locked.debug()?, walk::next_live(locked, self.part, self.position)?);
                let owned = owned.filter(|owned| match self.since {
                    Some(since) => is_between(owned.info.serial, since, self.until),
                    None => {
                        !is_between(owned.info.serial, self.until, Mark(state.next_serial.get()))
                    }
                });
                let block = owned.map(|owned| LiveBlock {
                    address: owned.block().addr().get(),
                    size: owned.info.size,
                    serial: owned.info.serial,
                    caller: owned.header.site(state).location(),
                });
                Some((next, block))
            });
            match step {
                Some((next, block)) => {
                    self.position = next;
                    if block.is_some() {
                        return block;
                    }
                }
                None => (self.part, self.position) = (self.part + 1, 0),
            }
        }
        None
    }
}

impl<S: PoolSet> FusedIterator for Live<S> {}

impl<S> Clone for Live<S> {
    fn clone(&self) -> Self {
        Self { ..*self }
    }
}

/// A file and a line. One line can have several `Location`s.
type SourceLine = Option<(&'static str, u32)>;

#[derive(Clone, Copy)]
struct Group {
    line: SourceLine,
    blocks: usize,
    bytes: usize,
}

impl Group {
    fn rank(&self) -> (Reverse<usize>, SourceLine) {
        (Reverse(self.bytes), self.line)
    }

    fn noun(&self) -> &'static str {
        if self.blocks == 1 { "block" } else { "blocks" }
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

/// The totals of the first lines behind `after`, and whether there are more.
fn tally(blocks: impl Iterator<Item = LiveBlock>, after: Option<SourceLine>) -> (Batch, bool) {
    let (mut batch, mut has_more) = (Batch::new(), false);
    for block in blocks {
        let line = block.caller.map(|caller| (caller.file(), caller.line()));
        if let Some(group) = batch.iter_mut().find(|group| group.line == line) {
            (group.blocks, group.bytes) = (group.blocks + 1, group.bytes + block.size);
        } else if Some(line) > after {
            has_more |=
                keep_least(&mut batch, Group { line, blocks: 1, bytes: block.size }, |it| it.line);
        }
    }
    (batch, has_more)
}

impl<S: PoolSet> Live<S> {
    /// Shows `show` each caller's group, most bytes first, and whether it is the first. Says whether
    /// there was any.
    fn for_each_group<E>(
        &self,
        mut show: impl FnMut(Group, bool) -> Result<(), E>,
    ) -> Result<bool, E> {
        let mut shown = None;
        loop {
            let (mut largest, mut after, mut has_smaller) = (Batch::new(), None, false);
            loop {
                let (batch, has_more) = tally(self.clone(), after);
                after = batch.last().map(|group| group.line);
                for group in batch.into_iter().filter(|group| Some(group.rank()) > shown) {
                    has_smaller |= keep_least(&mut largest, group, Group::rank);
                }
                if !has_more {
                    break;
                }
            }
            for group in largest {
                show(group, shown.replace(group.rank()).is_none())?;
            }
            if !has_smaller {
                return Ok(shown.is_some());
            }
        }
    }
}

impl<S: PoolSet> fmt::Display for Live<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let has_any = self.for_each_group(|group, is_first| {
            let start = if is_first { "" } else { "\n" };
            write!(f, "{start}{} {}, {} B, from ", group.blocks, group.noun(), group.bytes)?;
            match group.line {
                Some((file, line)) => write!(f, "{file}:{line}"),
                None => f.write_str("an unknown caller"),
            }
        })?;
        if has_any { Ok(()) } else { f.write_str("no live blocks") }
    }
}

impl<S: PoolSet> fmt::Debug for Live<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.clone()).finish()
    }
}

impl fmt::Debug for LiveBlock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LiveBlock")
            .field("address", &crate::report::Address(self.address))
            .field("size", &self.size)
            .field("serial", &self.serial)
            .field("caller", &self.caller)
            .finish()
    }
}

impl fmt::Display for LiveBlock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "block {} of {} B at {:#x}", self.serial, self.size, self.address)?;
        self.caller.map_or(Ok(()), |caller| write!(f, ", from {}:{}", caller.file(), caller.line()))
    }
}

#[cfg(feature = "defmt")]
impl<S: PoolSet> defmt::Format for Live<S> {
    fn format(&self, f: defmt::Formatter<'_>) {
        let Ok(has_any) = self.for_each_group(|group, is_first| {
            let start = if is_first { "" } else { "\n" };
            let (blocks, noun, bytes) = (group.blocks, group.noun(), group.bytes);
            defmt::write!(
                f,
                "{=str}{=usize} {=str}, {=usize} B, from ",
                start,
                blocks,
                noun,
                bytes
            );
            match group.line {
                Some((file, line)) => defmt::write!(f, "{=str}:{=u32}", file, line),
                None => defmt::write!(f, "an unknown caller"),
            }
            Ok::<(), core::convert::Infallible>(())
        });
        if !has_any {
            defmt::write!(f, "no live blocks");
        }
    }
}

#[cfg(feature = "defmt")]
impl defmt::Format for LiveBlock {
    fn format(&self, f: defmt::Formatter<'_>) {
        let Self { serial, size, address, caller } = *self;
        defmt::write!(f, "block {=u32} of {=usize} B at {=usize:#x}", serial, size, address);
        if let Some(caller) = caller {
            defmt::write!(f, ", from {=str}:{=u32}", caller.file(), caller.line());
        }
    }
}
