//! The order in which a request tries a set's classes.
//!
//! Its *preferred* class is the smallest that fits. It tries that class and its equals, then their chunks,
//! then a new chunk, and under `spill` each larger size in the same way. The heap comes last.

/// A buffer asks for so many bytes more than it needs, for the count of its sharers.
pub const OPTIONAL_BUFFER_BYTES: usize = 4;

/// What a buffer that would like `most` takes, if blocks of this size are the smallest for what it needs.
#[inline(always)]
pub const fn buffer_bytes(most: usize, block_size: usize) -> usize {
    if most < block_size { most } else { block_size }
}

/// Which of a set's memory a request may have.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sources {
    All,
    /// Declared blocks, and chunks that exist already.
    Classes,
    /// Only declared blocks, which have check bits beside them.
    Declared,
    /// Only the declared blocks of its preferred class, the reserve too.
    Named,
}

#[derive(Clone, Copy)]
pub struct Allowed {
    pub sources: Sources,
    /// A bit for each class that it must pass over.
    pub skipped_classes: u32,
}

impl Allowed {
    #[inline(always)]
    pub const fn of(sources: Sources) -> Self {
        Self { sources, skipped_classes: 0 }
    }

    #[inline(always)]
    pub const fn has_heap(self) -> bool {
        matches!(self.sources, Sources::All)
    }

    #[inline(always)]
    pub const fn is_by_name(self) -> bool {
        matches!(self.sources, Sources::Named)
    }
}

/// A set's classes, by their positions from the smallest, as one request sees them.
pub trait Classes {
    type Block;
    const HAS_CHUNKS: bool;

    fn count(&self) -> usize;
    fn spills(&self) -> bool;
    fn block_size(&self, position: usize) -> usize;
    /// Whether the request fits the class's blocks.
    fn fits(&self, position: usize) -> bool;

    /// A declared block. A request that is not `by_name` leaves the reserve.
    fn allocate_declared(&mut self, position: usize, by_name: bool) -> Option<Self::Block>;

    fn allocate_in_chunk(&mut self, _position: usize) -> Option<Self::Block> {
        None
    }

    fn allocate_in_new_chunk(&mut self, _position: usize) -> Option<Self::Block> {
        None
    }
}

/// A block from the first class that may serve the request, and has one.
#[cfg_attr(not(debug_assertions), inline(always))]
pub fn search<C: Classes>(classes: &mut C, preferred: usize, allowed: Allowed) -> Option<C::Block> {
    if allowed.is_by_name() {
        return classes.allocate_declared(preferred, true);
    }
    let (mut position, mut first_of_size) = (preferred, preferred);
    loop {
        if may_try(classes, position, allowed)
            && let Some(block) = classes.allocate_declared(position, false)
        {
            return Some(block);
        }
        position = position.wrapping_add(1);
        let is_last = position >= classes.count();
        if is_last || classes.block_size(position) != classes.block_size(first_of_size) {
            if C::HAS_CHUNKS
                && let Some(block) =
                    search_chunks(classes, first_of_size..position, preferred, allowed)
            {
                return Some(block);
            } else if is_last || !classes.spills() {
                return None;
            }
            first_of_size = position;
        }
    }
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn may_try<C: Classes>(classes: &C, position: usize, allowed: Allowed) -> bool {
    classes.fits(position) && (allowed.skipped_classes >> (position % 32)) & 1 == 0
}

#[inline]
fn search_chunks<C: Classes>(
    classes: &mut C,
    equals: core::ops::Range<usize>,
    preferred: usize,
    allowed: Allowed,
) -> Option<C::Block> {
    let may_grow = allowed.has_heap() && equals.start == preferred;
    for position in equals.filter(|_| allowed.sources != Sources::Declared) {
        if may_try(classes, position, allowed)
            && let Some(block) = classes.allocate_in_chunk(position)
        {
            return Some(block);
        }
    }
    if may_grow { classes.allocate_in_new_chunk(preferred) } else { None }
}

/// Where a block that is being resized goes if it can: to a class with smaller blocks than its own. For
/// one on the heap that is any class. `None` says that it is in the best class already.
#[cfg_attr(not(debug_assertions), inline(always))]
pub fn tighter<C: Classes>(classes: &C, preferred: usize, own: Option<usize>) -> Option<Allowed> {
    let Some(mut own) = own else { return Some(Allowed::of(Sources::Classes)) };
    while own > preferred && classes.block_size(own - 1) == classes.block_size(own) {
        own -= 1;
    }
    if own <= preferred {
        return None;
    }
    Some(Allowed { sources: Sources::Classes, skipped_classes: u32::MAX << (own % 32) })
}
