//! The stacks of a set's blocks. Equal stacks share an entry, which is found by a hash of the frames.
//!
//! ```text
//! an entry's first cell   | link | users | next in bucket | hash | halves ... |
//! each further one        | link | halves ...                                 |
//! ```
//!
//! An entry with no user stays until its cells are needed. Its number has some bits of its hash, so one that
//! has gone is not taken for its successor. Damage here can lose or garble a stack, and do nothing else.

#![forbid(unsafe_code)]

use core::{cell::Cell, iter::successors};

use crate::Stack;

/// Cells are numbered from 1, and 0 is none.
const LINK: u16 = (1 << 14) - 1;
const IS_FIRST: u16 = 1 << 15;
/// The entry was wanted since the search for room last passed it.
const IS_RECENT: u16 = 1 << 14;

const USERS: usize = 0;
const NEXT: usize = 1;
const HASH: usize = 2;
const HEAD_HALVES: usize = HASH + size_of::<usize>() / 2;
const CELL_HALVES: usize = 7;

/// An entry's number has so many bits, and is not 0.
pub(super) const ID_BITS: u32 = 22;
const CELLS_A_STEP: usize = 24;

#[repr(C)]
pub(super) struct TableCell {
    link: Cell<u16>,
    halves: [Cell<u16>; CELL_HALVES],
}

impl TableCell {
    #[inline(always)]
    fn hash(&self) -> usize {
        let half = |at: usize| usize::from(self.halves[HASH + at].get());
        let low = half(0) | half(1) << 16;
        if usize::BITS > 32 { low | (half(2) | half(3) << 16).wrapping_shl(32) } else { low }
    }

    #[inline(always)]
    fn has(&self, flag: u16) -> bool {
        self.link.get() & flag != 0
    }
}

/// It starts as zeros, as do the buckets and the cells.
#[repr(C)]
pub(super) struct TableState {
    /// Cells past this one were never used.
    used: Cell<u16>,
    /// A list of cells that were, and how long it is.
    spare: Cell<u16>,
    spare_count: Cell<u16>,
    /// How many entries have no user.
    unused_entries: Cell<u16>,
    /// Where the search for room goes on.
    hand: Cell<u16>,
}

/// How many buckets and cells a table of so many bytes has.
pub(super) const fn table_shape(bytes: usize) -> (usize, usize) {
    let Some(bits) = (bytes / 32).checked_ilog2() else { return (0, 0) };
    let buckets = 1 << bits;
    (buckets, (bytes - buckets * size_of::<u16>()) / size_of::<TableCell>())
}

/// What came of trying to add a stack.
pub(super) enum Insertion {
    Done(u32),
    /// Some cells were looked at. Another try looks at the next.
    Again,
    Full,
}

#[derive(Clone, Copy)]
pub(super) struct StackTable<'l> {
    pub(super) state: &'l TableState,
    /// A power of two of them, or none.
    pub(super) buckets: &'l [Cell<u16>],
    pub(super) cells: &'l [TableCell],
}

impl<'l> StackTable<'l> {
    #[inline(always)]
    fn cell(self, number: u16) -> Option<&'l TableCell> {
        self.cells.get(usize::from(number).wrapping_sub(1))
    }

    #[inline(always)]
    fn bucket(self, hash: usize) -> Option<&'l Cell<u16>> {
        self.buckets.get(hash >> (usize::BITS - 13) & self.buckets.len().wrapping_sub(1))
    }

    /// The bits of an entry's number that are its first cell's.
    #[inline(always)]
    fn cell_mask(self) -> u32 {
        (self.cells.len() as u32 + 1).next_power_of_two() - 1
    }

    #[inline(always)]
    fn id(self, number: u16, hash: usize) -> u32 {
        hash as u32 & ((1 << ID_BITS) - 1) & !self.cell_mask() | u32::from(number)
    }

    fn entry(self, id: u32) -> Option<&'l TableCell> {
        let number = (id & self.cell_mask()) as u16;
        self.cell(number).filter(|cell| cell.has(IS_FIRST) && self.id(number, cell.hash()) == id)
    }

    fn cells_from(self, first: &'l TableCell) -> impl Iterator<Item = &'l TableCell> {
        successors(Some(first), move |cell| self.cell(cell.link.get() & LINK))
            .take(self.cells.len())
    }

    /// The entry with this hash. It gains a user if `is_kept`.
    #[inline(always)]
    pub(super) fn find(self, hash: usize, is_kept: bool) -> Option<u32> {
        let mut number = self.bucket(hash)?.get();
        for _ in 0..self.cells.len() {
            let cell = self.cell(number)?;
            if cell.hash() == hash {
                cell.link.set(cell.link.get() | IS_RECENT);
                if is_kept {
                    self.add_user(cell);
                }
                return Some(self.id(number, hash));
            }
            number = cell.halves[NEXT].get();
        }
        None
    }

    /// An entry that has had the most users that can be counted stays for good.
    #[inline(always)]
    fn add_user(self, entry: &TableCell) {
        let (users, unused) = (&entry.halves[USERS], &self.state.unused_entries);
        if users.replace(users.get().saturating_add(1)) == 0 {
            unused.set(unused.get().wrapping_sub(1));
        }
    }

    /// Says whether the entry is still there.
    pub(super) fn retain(self, id: u32) -> bool {
        self.entry(id).inspect(|entry| self.add_user(entry)).is_some()
    }

    pub(super) fn release(self, id: u32) {
        self.entry(id).inspect(|_| self.release_held(id));
    }

    /// For a live block's entry, which cannot have gone.
    #[inline(always)]
    pub(super) fn release_held(self, id: u32) {
        let Some(entry) = self.cell((id & self.cell_mask()) as u16) else { return };
        let (users, unused) = (&entry.halves[USERS], &self.state.unused_entries);
        match users.get() {
            0 | u16::MAX => return,
            1 => unused.set(unused.get().wrapping_add(1)),
            _ => {}
        }
        users.set(users.get() - 1);
    }

    /// Leaves every entry without users.
    pub(super) fn release_all(self) {
        let entries = self.cells.iter().filter(|cell| cell.has(IS_FIRST));
        self.state.unused_entries.set(entries.map(|it| it.halves[USERS].set(0)).count() as u16);
    }

    pub(super) fn stack(self, id: u32) -> Stack {
        self.stack_for(id, size_of::<usize>())
    }

    /// As `stack`, in a table whose hashes have so many bytes.
    #[inline]
    pub(super) fn stack_for(self, id: u32, hash_bytes: usize) -> Stack {
        let cells = self.entry(id).into_iter().flat_map(|first| self.cells_from(first));
        Stack::from_halves(
            cells.flat_map(|cell| &cell.halves).skip(HASH + hash_bytes / 2).map(Cell::get),
        )
    }

    fn room(self) -> usize {
        self.cells.len().saturating_sub(self.state.used.get().into())
            + usize::from(self.state.spare_count.get())
    }

    fn take_cell(self) -> Option<(u16, &'l TableCell)> {
        let TableState { used, spare, spare_count, .. } = self.state;
        if let Some(cell) = self.cell(spare.get()) {
            spare_count.set(spare_count.get().saturating_sub(1));
            return Some((spare.replace(cell.link.get() & LINK), cell));
        }
        spare_count.set(0);
        let number = used.get().wrapping_add(1);
        self.cell(number).inspect(|_| used.set(number)).map(|cell| (number, cell))
    }

    fn remove(self, first: u16, entry: &'l TableCell) {
        let links = successors(self.bucket(entry.hash()), |link| {
            Some(&self.cell(link.get())?.halves[NEXT])
        });
        if let Some(link) = links.take(self.cells.len()).find(|link| link.get() == first) {
            link.set(entry.halves[NEXT].get());
        }
        let TableState { spare, spare_count, unused_entries, .. } = self.state;
        entry.link.set(entry.link.get() & LINK);
        let (count, last) =
            self.cells_from(entry).fold((0, entry), |(count, _), it| (count + 1, it));
        last.link.set(spare.replace(first));
        spare_count.set(spare_count.get().saturating_add(count));
        unused_entries.set(unused_entries.get().wrapping_sub(1));
    }

    /// Looks at a few cells, and removes the first entry that no one has wanted for a whole round.
    fn make_room(self) {
        for _ in 0..CELLS_A_STEP {
            let next = self.state.hand.get().wrapping_add(1);
            let number = if self.cell(next).is_some() { next } else { 1 };
            self.state.hand.set(number);
            let is_unused = |cell: &&TableCell| cell.has(IS_FIRST) && cell.halves[USERS].get() == 0;
            if let Some(entry) = self.cell(number).filter(is_unused)
                && entry.link.replace(entry.link.get() & !IS_RECENT) & IS_RECENT == 0
            {
                return self.remove(number, entry);
            }
        }
    }

    /// How many times `insert` can say `Again` while it makes progress.
    pub(super) const fn max_tries(cells: usize) -> usize {
        2 * cells / CELLS_A_STEP + 32
    }

    /// As `find`, but it adds the stack if there is room.
    pub(super) fn insert(self, hash: usize, stack: &Stack, is_kept: bool) -> Insertion {
        let needed = (HEAD_HALVES + stack.halves().len()).div_ceil(CELL_HALVES);
        if let Some(id) = self.find(hash, is_kept) {
            return Insertion::Done(id);
        } else if self.room() >= needed {
            let id = self.add(hash, stack.halves(), needed).and_then(|()| self.find(hash, is_kept));
            return id.map_or(Insertion::Full, Insertion::Done);
        } else if self.state.unused_entries.get() == 0 {
            return Insertion::Full;
        }
        self.make_room();
        Insertion::Again
    }

    fn add(self, hash: usize, halves: &[u16], cells: usize) -> Option<()> {
        let (bucket, mut link) = (self.bucket(hash)?, 0);
        // From the last cell to the first, so that each can name the next.
        for place in (0..cells).rev() {
            let (number, cell) = self.take_cell()?;
            cell.link.set(link);
            for (at, half) in (place * CELL_HALVES..).zip(&cell.halves) {
                half.set(match at {
                    USERS => 0,
                    NEXT => bucket.get(),
                    HASH..HEAD_HALVES => (hash >> (16 * (at - HASH))) as u16,
                    _ => halves.get(at - HEAD_HALVES).copied().unwrap_or(0),
                });
            }
            link = number;
        }
        self.cell(link).inspect(|first| first.link.set(first.link.get() | IS_FIRST));
        bucket.set(link);
        self.state.unused_entries.set(self.state.unused_entries.get().wrapping_add(1));
        Some(())
    }
}
