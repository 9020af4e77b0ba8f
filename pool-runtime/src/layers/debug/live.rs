//! The live blocks of a set, one by one.

#![forbid(unsafe_code)]

use core::{fmt, iter::FusedIterator, marker::PhantomData, panic::Location};

use super::{
    block::Label,
    origin::{Origin, stack_of},
    parts,
    walk::{self, Found},
};
use crate::{
    PoolSet, Stack,
    layers::options::LayerOptions,
    owner::{Locked, lock},
    set::Set,
};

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
    pub(super) origin: Origin,
    stack_of: StackReader,
}

impl LiveBlock {
    /// The calls that asked for it, if it was taken through `GlobalAlloc`, `Allocator` or C. The stack stays
    /// in the set, which may forget it once the block is freed.
    pub fn stack(&self) -> Stack {
        (self.stack_of.0)(self.origin.stack_id())
    }
}

/// The way to a block's stack. Its address already tells which set it is from.
#[derive(Clone, Copy, Eq)]
struct StackReader(fn(u32) -> Stack);

impl PartialEq for StackReader {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

/// An iterator over [`LiveBlock`]s: what [`Set::live`] returns. It allocates nothing, takes the lock
/// briefly many times, and leaves out blocks that are newer than itself.
///
/// Printed, it has a line for each caller or stack, most bytes first: `3 blocks, 72 B, from src/radio.rs:41`.
#[must_use = "it does nothing until it is iterated or printed"]
pub struct Live<S> {
    search: Search,
    /// `Search::next`, for this set.
    next: fn(&mut Search) -> Option<LiveBlock>,
    pub(super) stack_of: fn(u32) -> Stack,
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
        let next = |locked: Locked<'_, Self>| locked.debug().next_serial.get();
        Mark(if D::DEBUGS { lock(Self::new(), next) } else { 0 })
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

    pub(crate) fn list(since: Option<Mark>) -> Live<Self> {
        let search = Search { since, until: Self::mark(), part: 0, position: 0 };
        Live { search, next: Search::next::<D>, stack_of: stack_of::<D>, set: PhantomData }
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
        while self.part < parts::count::<D>() {
            match lock(Set::<D>::new(), |locked| self.step(locked)) {
                Some(None) => {}
                Some(block) => return block,
                None => (self.part, self.position) = (self.part + 1, 0),
            }
        }
        None
    }

    /// `None` at the end of a part.
    fn step<D: LayerOptions>(&mut self, locked: Locked<'_, Set<D>>) -> Option<Option<LiveBlock>> {
        let (found, next) = walk::next(locked, self.part, self.position)?;
        self.position = next;
        let Found::Owned(block) = found else { return Some(None) };
        let is_wanted = |label: &Label| match self.since {
            Some(since) => is_between(label.serial, since, self.until),
            None => !is_between(label.serial, self.until, Mark(locked.debug().next_serial.get())),
        };
        Some(locked.label_of(block).filter(is_wanted).map(|label| LiveBlock {
            address: block.address(),
            size: label.size,
            serial: label.serial,
            caller: locked.debug().line_of(label.origin),
            origin: label.origin,
            stack_of: StackReader(stack_of::<D>),
        }))
    }
}

impl<S: PoolSet> FusedIterator for Live<S> {}

impl<S> Clone for Live<S> {
    fn clone(&self) -> Self {
        Self { ..*self }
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
            .field("stack", &format_args!("{}", self.stack()))
            .finish()
    }
}

impl fmt::Display for LiveBlock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "block {} of {} B at {:#x}", self.serial, self.size, self.address)?;
        match (self.caller, self.stack()) {
            (Some(caller), _) => write!(f, ", from {}:{}", caller.file(), caller.line()),
            (None, stack) if stack.is_empty() => Ok(()),
            (None, stack) => write!(f, ", from {stack}"),
        }
    }
}

#[cfg(feature = "defmt")]
impl defmt::Format for LiveBlock {
    fn format(&self, f: defmt::Formatter<'_>) {
        let Self { serial, size, address, caller, .. } = *self;
        defmt::write!(f, "block {=u32} of {=usize} B at {=usize:#x}", serial, size, address);
        if let Some(caller) = caller {
            defmt::write!(f, ", from {=str}:{=u32}", caller.file(), caller.line());
        } else if let Some(stack) = Some(self.stack()).filter(|it| !it.is_empty()) {
            defmt::write!(f, ", from {}", stack);
        }
    }
}
