//! The lines of one run: which belong to it, their order, and which are missing.

use std::collections::BTreeMap;

use super::entry::{Call, Entry, SetLine};
use crate::{
    set::{Account, Class, Declaration},
    words::counted,
};

/// While one caller prints the first lines, so many calls of others may get ahead of it.
const MAX_CALLS_AHEAD_OF_START: i64 = 64;
/// A line that is so far before all the others of a run is from another run.
const MAX_LATENESS_AT_START: i64 = 1_024;

#[derive(Clone, Copy)]
pub(super) struct Numbered {
    /// Counts from the run's first line in the file, so it does not wrap.
    place: i32,
    pub(super) line: u32,
    pub(super) call: Call,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Writer {
    /// With the version of its records.
    Set(u64),
    Mtrace,
}

pub(super) struct Run {
    pub(super) writer: Writer,
    pub(super) first_line: u32,
    pub(super) set: Option<SetLine>,
    pub(super) classes: BTreeMap<u32, Class>,
    /// They are numbered on from the classes.
    pub(super) accounts: BTreeMap<u32, Account>,
    pub(super) calls: Vec<Numbered>,
    /// Whether `mtrace`'s `= Start` was seen.
    pub(super) has_start_mark: bool,
    /// Lines that were seen, but could not be read, where no numbers tell of them.
    pub(super) damaged_lines: Vec<u32>,
    /// The number of the call at place 0.
    origin: u32,
    /// The first and last place of each stretch that has been seen.
    seen: BTreeMap<i64, i64>,
}

impl Run {
    pub(super) fn new(writer: Writer, first_line: u32) -> Self {
        Self {
            writer,
            first_line,
            set: None,
            classes: BTreeMap::new(),
            accounts: BTreeMap::new(),
            calls: Vec::new(),
            has_start_mark: false,
            damaged_lines: Vec::new(),
            origin: 0,
            seen: BTreeMap::new(),
        }
    }

    fn place_of(&self, number: u32) -> i64 {
        (number.wrapping_sub(self.origin) as i32).into()
    }

    fn lowest_number(&self) -> Option<u32> {
        self.seen.keys().next().map(|&place| self.origin.wrapping_add(place as u32))
    }

    /// Whether a line can be of this run. If not, it starts the next.
    pub(super) fn admits(&self, number: u32, entry: &Entry) -> bool {
        // Whoever makes call 0 prints the first lines before it.
        let is_starting = || {
            self.lowest_number().is_none_or(|lowest| {
                lowest > 0 && (self.set.is_some() || i64::from(lowest) <= MAX_CALLS_AHEAD_OF_START)
            })
        };
        match entry {
            Entry::Set(_) => self.set.is_none() && is_starting(),
            Entry::Class(_) if self.classes.contains_key(&number) => false,
            Entry::Class(_) => {
                self.set.as_ref().map_or_else(is_starting, |set| number < set.classes)
            }
            Entry::Account(_) if self.accounts.contains_key(&number) => false,
            Entry::Account(_) => self.set.as_ref().map_or_else(is_starting, |set| {
                (set.classes..set.classes + set.options.account_count).contains(&number)
            }),
            Entry::Call(_) => {
                let place = self.place_of(number);
                match self.seen.range(..=place).next_back() {
                    Some((_, &last)) => place > last,
                    None => self.seen.keys().next().is_none_or(|lowest| {
                        self.set.is_some() || lowest - place <= MAX_LATENESS_AT_START
                    }),
                }
            }
        }
    }

    /// Adds a line that the run [admits](Self::admits).
    pub(super) fn add(&mut self, number: u32, entry: Entry, line: u32) {
        match entry {
            Entry::Set(set) => self.set = Some(set),
            Entry::Class(class) => drop(self.classes.insert(number, class)),
            Entry::Account(account) => drop(self.accounts.insert(number, account)),
            Entry::Call(call) => {
                if self.calls.is_empty() {
                    self.origin = number;
                }
                let place = self.place_of(number);
                let last = self.seen.remove(&(place + 1)).unwrap_or(place);
                match self.seen.range_mut(..place).next_back() {
                    Some((_, end)) if *end + 1 == place => *end = last,
                    _ => drop(self.seen.insert(place, last)),
                }
                self.push(Numbered { place: place as i32, line, call });
            }
        }
    }

    /// Doubling the room of a run near the limit would pass 1 GB.
    fn push(&mut self, call: Numbered) {
        if self.calls.len() == self.calls.capacity() {
            self.calls.reserve_exact(self.calls.len() / 8 + 4);
        }
        self.calls.push(call);
    }

    /// How many stretches of numbers it has, and damaged lines.
    pub(super) fn pieces(&self) -> usize {
        self.seen.len() + self.damaged_lines.len()
    }

    /// Adds the next call of a file that has no numbers.
    pub(super) fn append(&mut self, call: Call, line: u32) {
        self.push(Numbered { place: self.calls.len() as i32, line, call });
    }

    pub(super) fn sort(&mut self) {
        self.calls.sort_unstable_by_key(|call| call.place);
    }

    /// If the run left calls out as its hook's own, whether that was a guess.
    pub(super) fn unrecorded_by_guess(&self) -> Option<bool> {
        self.calls.iter().find_map(|numbered| match numbered.call {
            Call::Unrecorded { is_guess } => Some(is_guess),
            _ => None,
        })
    }

    pub(super) fn starts_in_the_middle(&self) -> bool {
        self.set.is_none() && !self.has_start_mark
    }

    pub(super) fn declaration(&self) -> Option<Declaration> {
        let SetLine { heap_bytes, options, .. } = *self.set.as_ref()?;
        let mut classes: Vec<Class> = self.classes.values().cloned().collect();
        classes.sort_by_key(|class| class.size);
        // With `--allow-lost`, one whose line is gone keeps its place.
        let first = self.set.as_ref()?.classes;
        let account = |at| {
            self.accounts.get(&at).cloned().unwrap_or(Account { name: String::new(), limit: None })
        };
        let accounts = (first..first + options.account_count).map(account).collect();
        Some(Declaration { classes, heap_bytes, accounts, options })
    }

    /// How many lines are missing, and where, in a sorted run.
    pub(super) fn gaps(&self) -> Vec<(u64, String)> {
        let mut gaps = Vec::new();
        let mut note = |count: u64, side: &str, line: u32| {
            if count > 0 {
                gaps.push((count, format!("{} {side} line {line}", counted(count, "record"))));
            }
        };
        if let (Some(set), Some(lowest)) = (&self.set, self.lowest_number()) {
            let declared = u64::from(set.classes + set.options.account_count);
            note(
                declared.saturating_sub((self.classes.len() + self.accounts.len()) as u64),
                "after",
                self.first_line,
            );
            note(lowest.into(), "before", self.calls[0].line);
        }
        for pair in self.calls.windows(2) {
            let missing = i64::from(pair[1].place) - i64::from(pair[0].place) - 1;
            note(missing as u64, "after", pair[0].line);
        }
        self.damaged_lines.iter().for_each(|&line| note(1, "at", line));
        gaps
    }
}
