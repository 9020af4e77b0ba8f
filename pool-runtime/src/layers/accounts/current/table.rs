//! The contexts of a firmware that are inside an account, the latest to enter first.

#![forbid(unsafe_code)]
#![allow(dead_code, reason = "a PC only tests it")]

use crate::{
    Protection,
    ecc::{FaultLog, Word, voted::Voted},
    layers::accounts::books::Number,
    platform::{context::Context, hint::cold},
};

/// An entry is 0 if it is vacant, or else has one more than the exception's number above the account's.
const ACCOUNT_BITS: u32 = 5;
const MAX_ENTRY: u32 = (513 << ACCOUNT_BITS) - 1;

#[derive(Clone, Copy)]
pub(super) struct Table<'l, P: Protection> {
    /// The vacant ones come last.
    pub(super) entries: &'l [Word<P>],
    /// One for each entry, or none if tasks are not told apart.
    pub(super) tasks: &'l [Voted<P>],
    pub(super) log: &'l FaultLog<P>,
}

impl<P: Protection> Table<'_, P> {
    /// A context whose entry is past repair is in no account.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn entry(self, at: usize) -> u32 {
        self.entries.get(at).map_or(0, |word| {
            word.read(MAX_ENTRY, self.log).unwrap_or_else(|_| {
                word.set(MAX_ENTRY + 1 - (1 << ACCOUNT_BITS));
                u32::MAX
            })
        })
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn task(self, at: usize) -> u32 {
        self.tasks.get(at).map_or(0, |task| task.get(self.log))
    }

    fn put(self, at: usize, entry: u32, task: u32) {
        self.entries.get(at).inspect(|word| word.set(entry.min(MAX_ENTRY)));
        self.tasks.get(at).inspect(|word| word.set(task));
    }

    /// The context's place and its account, or else how many entries there are.
    #[inline]
    fn search(self, Context { runner, task }: Context) -> Result<(usize, Number), usize> {
        let mut at = 0;
        while let entry @ 1.. = self.entry(at) {
            if entry >> ACCOUNT_BITS == runner as u32 + 1 && self.task(at) == task as u32 {
                return Ok((at, entry as usize % (1 << ACCOUNT_BITS)));
            }
            at += 1;
        }
        Err(at)
    }

    /// The context's account, if the first entry alone tells it. In an empty table that is `other`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn peek(self, Context { runner, task }: Context, other: Number) -> Option<Number> {
        let entry = self.entries.first().map_or(0, Word::peek);
        match entry.wrapping_sub((runner as u32 + 1) << ACCOUNT_BITS) as usize {
            account if account < other && self.task(0) == task as u32 => Some(account),
            _ => {
                cold();
                (entry == 0).then_some(other)
            }
        }
    }

    pub(super) fn get(self, context: Context) -> Option<Number> {
        self.search(context).ok().map(|(_, account)| account)
    }

    fn remove(self, mut at: usize) {
        while self.entry(at) != 0 {
            self.put(at, self.entry(at + 1), self.task(at + 1));
            at += 1;
        }
    }

    /// Returns the account that the context was in. In a full table, the entry that is oldest is lost.
    pub(super) fn replace(self, context: Context, account: Option<Number>) -> Option<Number> {
        let found = self.search(context);
        let (Ok((place, _)) | Err(place)) = found;
        match account {
            Some(account) => {
                (0..place).rev().for_each(|at| self.put(at + 1, self.entry(at), self.task(at)));
                self.put(
                    0,
                    (context.runner as u32 + 1) << ACCOUNT_BITS | account as u32,
                    context.task as u32,
                );
            }
            None => self.remove(place),
        }
        found.ok().map(|(_, account)| account)
    }

    pub(super) fn check(self) {
        (0..self.entries.len()).for_each(|at| _ = self.entry(at));
        self.tasks.iter().for_each(|task| _ = task.check(self.log));
    }
}

#[cfg(test)]
mod tests {
    extern crate std;
    use std::vec::Vec;

    use super::*;
    use crate::Ecc;

    #[test]
    fn it_agrees_with_a_list_that_forgets_its_oldest_entry_in_spite_of_flips() {
        const CAPACITY: usize = 4;
        let (log, entries) = (FaultLog::<Ecc>::for_tests(), [const { Word::new(0) }; CAPACITY]);
        let tasks: [_; CAPACITY] = core::array::from_fn(|_| Voted::for_tests());
        let (table, mut model) =
            (Table { entries: &entries, tasks: &tasks, log: &log }, Vec::new());
        let contexts =
            Vec::from_iter((0..6).map(|it| Context { runner: it % 2 * 511, task: it / 2 }));
        for step in 0..5_000u32 {
            let random = step.wrapping_mul(0x9E37_79B9).rotate_left(step % 29) as usize >> 8;
            let (context, account) = (
                contexts[random % 6],
                (!(random / 6).is_multiple_of(3)).then_some(random / 18 % 32),
            );
            let word = &entries[random / 7 % CAPACITY];
            word.set_bits(word.bits() ^ 1 << (step % 32));
            let before =
                model.iter().position(|&(it, _)| it == context).map(|at| model.remove(at).1);
            model.splice(..0, account.map(|account| (context, account)));
            model.truncate(CAPACITY);
            assert_eq!(table.replace(context, account), before);
            table.check();
            for &context in &contexts {
                let expected = model.iter().find(|it| it.0 == context).map(|it| it.1);
                assert_eq!(table.get(context), expected);
                assert!(table.peek(context, 32).is_none_or(|it| it == expected.unwrap_or(32)));
            }
        }
        assert_eq!(log.snapshot().uncorrectable, 0);
    }
}
