//! Takes out the second copy of each line, where two loggers print the same records and one may lag.
//!
//! A device that restarts also repeats lines, so a repeated line is held until what follows tells the two apart.
//! Only a second logger lets the first run go on before all of it is repeated, and only a restart brings a line a
//! third time, or another line in its place.

use std::{collections::VecDeque, mem};

use foldhash::{HashMap, HashSet};

use super::record::{Position, Record};

/// The most records that one logger may be behind.
const MAX_LAG: usize = 16_384;

/// With its line.
type Placed = (Record, u32);

#[derive(Clone, Copy)]
struct Seen {
    sum: u32,
    has_twin: bool,
}

#[derive(Default)]
pub(super) struct Twins {
    /// The run's latest lines, and their order.
    seen: HashMap<Position, Seen>,
    order: VecDeque<Position>,
    /// The furthest that the run has come, and how many lines it has.
    furthest: Option<Position>,
    lines: usize,
    /// Whether the run has gone on after a repeated line.
    is_doubled: bool,
    /// Repeated lines that may still turn out to be a new run's.
    repeated: Vec<Placed>,
    /// New lines after the whole run was repeated: a restart has gone further, or a logger had caught up.
    beyond: Vec<Placed>,
    beyond_sums: HashMap<Position, u32>,
    /// Lines of the run before, whose twins may come late.
    late: HashSet<(Position, u32)>,
}

fn is_start((_, stage, _): Position) -> bool {
    stage == 0
}

impl Twins {
    fn pass(&mut self, placed: Placed, passed: &mut Vec<Placed>) {
        let position = placed.0.position();
        if self.order.len() == MAX_LAG {
            self.order.pop_front().map(|oldest| self.seen.remove(&oldest));
        }
        self.seen.insert(position, Seen { sum: placed.0.sum, has_twin: false });
        self.order.push_back(position);
        self.furthest = self.furthest.filter(|it| it.0 == position.0).max(Some(position));
        self.lines += 1;
        passed.push(placed);
    }

    /// Begins a run with the lines that are held.
    fn restart(&mut self, passed: &mut Vec<Placed>) {
        let old = mem::take(self);
        let single = old.seen.into_iter().filter(|(_, seen)| old.is_doubled && !seen.has_twin);
        self.late = single.map(|(position, seen)| (position, seen.sum)).collect();
        old.repeated.into_iter().chain(old.beyond).for_each(|placed| self.pass(placed, passed));
    }

    /// Drops the repeated lines as copies, and goes on with the run.
    fn go_on(&mut self, passed: &mut Vec<Placed>) {
        if !self.repeated.is_empty() {
            (self.is_doubled, self.late, self.beyond_sums) = (true, <_>::default(), <_>::default());
            self.repeated.clear();
            mem::take(&mut self.beyond).into_iter().for_each(|placed| self.pass(placed, passed));
        }
    }

    fn holds_a_start(&self) -> bool {
        self.repeated.iter().any(|(record, _)| is_start(record.position()))
    }

    /// Ends the run. What is held is a second logger's last lines if there was one, unless it has a first line.
    pub(super) fn flush(&mut self, passed: &mut Vec<Placed>) {
        let is_a_run = self.holds_a_start() || (!self.is_doubled && self.repeated.len() > 1);
        if is_a_run { self.restart(passed) } else { self.go_on(passed) }
    }

    /// Whether a line with the same text as one of the run before can only be that line's twin.
    fn is_late(&mut self, position: Position, sum: u32) -> bool {
        let is_next = self.furthest.is_none_or(|(_, stage, number)| {
            position.2 == if stage == position.1 { number.wrapping_add(1) } else { 0 }
        });
        !self.late.is_empty() && !is_next && self.late.remove(&(position, sum))
    }

    /// Adds to `passed` the records that are now known to be no copies.
    pub(super) fn add(&mut self, placed: Placed, passed: &mut Vec<Placed>) {
        let (position, sum) = (placed.0.position(), placed.0.sum);
        if self.is_late(position, sum) {
            return;
        }
        if self.beyond_sums.get(&position) == Some(&sum) {
            self.go_on(passed);
        }
        match self.seen.get(&position) {
            Some(seen) if seen.sum == sum && !seen.has_twin => {
                self.seen.insert(position, Seen { sum, has_twin: true });
                self.repeated.push(placed);
            }
            _ if is_start(position) && self.furthest.is_some_and(|it| it.0 == position.0) => {
                self.flush(passed);
                self.restart(passed);
                self.pass(placed, passed);
            }
            Some(_) => {
                self.restart(passed);
                self.pass(placed, passed);
            }
            None if self.repeated.len() == self.lines && self.holds_a_start() => {
                self.beyond_sums.insert(position, sum);
                self.beyond.push(placed);
                if self.beyond.len() == MAX_LAG {
                    self.restart(passed);
                }
            }
            None => {
                self.go_on(passed);
                self.pass(placed, passed);
            }
        }
    }
}
