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
    /// a scope around it. If there is none of those, the oldest entry is lost.
    pub(super) fn enter(&self, new: Entry) -> Entry {
        let find = |test: &dyn Fn(Entry) -> bool| self.0.iter().position(|entry| test(entry.get()));
        let at = find(&|it| it.kind == 0).or_else(|| find(&|it| it.encloses(&new)));
        let moved = self.0.iter().take(at.map_or(CAPACITY, |at| at + 1));
        let displaced = moved.fold(new, |carried, entry| entry.replace(carried));
        if displaced.encloses(&new) { displaced } else { Entry::default() }
    }

    pub(super) fn leave(&self, own: Entry, displaced: Entry) {
        if let Some(entry) =
            self.0.iter().find(|entry| entry.get().stack == own.stack && entry.get().encloses(&own))
        {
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
            let displaced = table.enter(own);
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
        let displaced = [first, second].map(|own| table.enter(own));
        let seen = || [1, 2, 3].map(|task| table.innermost(at(task, 100, 0)));
        assert_eq!(seen(), [Some(10), Some(20), None]);
        table.leave(first, displaced[0]);
        assert_eq!(seen(), [None, Some(20), None]);
    }

    #[test]
    fn deleted_tasks_neither_fill_the_table_nor_enclose_a_shallower_successor() {
        let table = Table::default();
        (0..3 * CAPACITY).for_each(|task| _ = table.enter(at(task, 500, 1)));
        table.enter(at(99, 500, 2));
        assert_eq!([500, 501].map(|stack| table.innermost(at(99, stack, 0))), [Some(2), None]);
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
