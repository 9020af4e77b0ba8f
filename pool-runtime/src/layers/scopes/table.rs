//! The open scopes of a firmware's set. A task can be deleted inside one, so none lies on its stack.
//!
//! An entry notes how deep the stack was. Only a caller that is at least as deep is inside it, which also
//! tells most tasks apart that have no `context`, and hides an entry that a deleted task has left.

#![forbid(unsafe_code)]
#![allow(dead_code, reason = "a PC only tests it")]

use core::cell::Cell;

use crate::platform::context::Context;

const CAPACITY: usize = 5;

/// Zeros are a vacant entry. No flipped bit makes one enclose a caller, which takes a kind and a stack.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
#[repr(C)]
pub(super) struct Entry {
    task: usize,
    /// Stacks grow downwards.
    stack: usize,
    value: u32,
    exception: u16,
    kind: u16,
}

impl Entry {
    pub(super) fn new(context: Context, stack: usize, kind: u8, value: u32) -> Self {
        let Context { runner, task } = context;
        Self { task, stack, value, exception: runner as u16, kind: kind.into() }
    }

    fn bits_apart(&self, other: &Self) -> u32 {
        (self.task ^ other.task).count_ones()
            + (self.stack ^ other.stack).count_ones()
            + (self.exception ^ other.exception).count_ones()
            + (self.kind ^ other.kind).count_ones()
    }

    fn encloses(&self, inner: &Self) -> bool {
        (self.kind, self.exception, self.task) == (inner.kind, inner.exception, inner.task)
            && self.stack >= inner.stack
    }
}

/// Newest first.
#[derive(Default)]
#[repr(transparent)]
pub(crate) struct Table([Cell<Entry>; CAPACITY]);

/// The size of a `Table` where a pointer has so many bytes.
#[doc(hidden)]
pub const fn scope_table_bytes(pointer_bytes: usize) -> usize {
    CAPACITY * (2 * pointer_bytes + 8)
}

const _: () = assert!(size_of::<Table>() == scope_table_bytes(size_of::<usize>()));

impl Table {
    /// Adds an entry, and returns what `leave` must put in its place. If the table is full, it stands in for
    /// a scope around it. If there is none of those, the oldest entry is lost. Unless the context `is_sure` to
    /// be one task, a scope that seems to be around it may end first, so it stands in for none.
    pub(super) fn enter(&self, new: Entry, is_sure: bool) -> Entry {
        let find = |test: &dyn Fn(Entry) -> bool| self.0.iter().position(|entry| test(entry.get()));
        let stands_in_for = |entry: Entry| is_sure && entry.encloses(&new);
        let at = find(&|it| it.kind == 0).or_else(|| find(&stands_in_for));
        let moved = self.0.iter().take(at.map_or(CAPACITY, |at| at + 1));
        let displaced = moved.fold(new, |carried, entry| entry.replace(carried));
        if stands_in_for(displaced) { displaced } else { Entry::default() }
    }

    /// It also finds its entry after a flip, which would otherwise stay for good.
    pub(super) fn leave(&self, own: Entry, displaced: Entry) {
        let nearest = self.0.iter().min_by_key(|entry| entry.get().bits_apart(&own));
        if let Some(entry) = nearest.filter(|entry| entry.get().bits_apart(&own) <= 1) {
            entry.set(displaced);
        }
    }

    /// The value of the nearest entry that encloses `caller`.
    pub(super) fn innermost(&self, caller: Entry) -> Option<u32> {
        let around = self.0.iter().map(Cell::get).filter(|entry| entry.encloses(&caller));
        around.min_by_key(|entry| entry.stack).map(|entry| entry.value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(task: usize, stack: usize, value: u32) -> Entry {
        Entry::new(Context { runner: 0, task }, stack, 1, value)
    }

    #[test]
    fn scopes_nest_deeper_than_the_table_is_long() {
        fn nest(table: &Table, depth: u32) {
            let own = at(7, 1_000 - depth as usize, depth);
            let displaced = table.enter(own, true);
            if depth < 3 * CAPACITY as u32 {
                nest(table, depth + 1);
            }
            assert_eq!(table.innermost(own), Some(depth));
            table.leave(own, displaced);
        }
        let table = Table::default();
        nest(&table, 0);
        assert_eq!(table.innermost(at(7, 0, 0)), None);
    }

    #[test]
    fn tasks_see_only_their_own_scopes_and_leave_in_any_order() {
        let (table, first, second) = (Table::default(), at(1, 500, 10), at(2, 900, 20));
        let displaced = [first, second].map(|own| table.enter(own, true));
        let seen = || [1, 2, 3].map(|task| table.innermost(at(task, 100, 0)));
        assert_eq!(seen(), [Some(10), Some(20), None]);
        table.leave(first, displaced[0]);
        assert_eq!(seen(), [None, Some(20), None]);
    }

    #[test]
    fn deleted_tasks_neither_fill_the_table_nor_enclose_a_shallower_successor() {
        let table = Table::default();
        (0..3 * CAPACITY).for_each(|task| _ = table.enter(at(task, 500, 1), true));
        table.enter(at(99, 500, 2), true);
        assert_eq!([500, 501].map(|stack| table.innermost(at(99, stack, 0))), [Some(2), None]);
    }

    #[test]
    fn a_scope_ends_in_spite_of_a_flip_in_its_entry() {
        let (table, own) = (Table::default(), at(0, 0xF000, 1));
        let displaced = table.enter(own, true);
        table.0[0].set(Entry { stack: 0xF004, ..own });
        table.leave(own, displaced);
        assert_eq!(table.innermost(at(0, 100, 0)), None);
    }

    #[test]
    fn a_full_table_brings_back_no_scope_of_a_task_that_it_cannot_tell_apart() {
        let (table, first, second) = (Table::default(), at(0, 0x8000, 1), at(0, 0x4000, 2));
        (1..CAPACITY).for_each(|task| _ = table.enter(at(task, 500, 0), true));
        let displaced = [first, second].map(|own| table.enter(own, false));
        table.leave(first, displaced[0]);
        table.leave(second, displaced[1]);
        assert_eq!(table.innermost(at(0, 100, 0)), None);
    }

    #[test]
    fn one_flip_makes_no_scope_of_a_vacant_entry() {
        let vacant = Entry::default();
        for flipped in [Entry { kind: 1, ..vacant }, Entry { stack: 1 << 31, ..vacant }] {
            let table = Table::default();
            table.0[2].set(flipped);
            assert_eq!(table.innermost(at(0, 500, 0)), None);
        }
    }
}
