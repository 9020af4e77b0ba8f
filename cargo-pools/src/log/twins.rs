//! Takes out the second copy of each line, where two loggers print the same records and one may lag.
//!
//! A device that restarts also repeats lines. But it repeats all of a run's lines before it has a new one, or else
//! it goes another way. Only a second logger lets the first run go on in between.

use std::{collections::VecDeque, mem};

use foldhash::{HashMap, HashSet};

use super::record::{Position, Record};

/// The most records that one logger may be behind.
const MAX_LAG: usize = 16_384;

/// With its line.
type Placed = (Record, u32);

#[derive(Default)]
pub(super) struct Twins {
    is_doubled: bool,
    /// The checksums of the latest lines that have no twin yet, and their order.
    single: HashMap<Position, u32>,
    order: VecDeque<Position>,
    last: Option<(Position, u32)>,
    /// The furthest that the run has come, and how many lines it has.
    furthest: Position,
    lines: usize,
    /// Repeated lines that may still turn out to be a new run's.
    held: Vec<Placed>,
    held_positions: HashSet<Position>,
    /// Lines of the run before, whose twins may come late.
    late: HashSet<(Position, u32)>,
}

impl Twins {
    fn pass(&mut self, placed: Placed, passed: &mut Vec<Placed>) {
        let (position, sum) = (placed.0.position(), placed.0.sum);
        if position.1 == 0 && self.last.is_some_and(|(last, _)| last.0 == position.0) {
            self.forget_run();
        }
        if self.order.len() == MAX_LAG {
            self.order.pop_front().map(|oldest| self.single.remove(&oldest));
        }
        self.single.insert(position, sum);
        self.order.push_back(position);
        (self.last, self.lines) = (Some((position, sum)), self.lines + 1);
        self.furthest =
            if self.furthest.0 == position.0 { self.furthest.max(position) } else { position };
        passed.push(placed);
    }

    fn forget_run(&mut self) {
        let single = mem::take(&mut self.single);
        self.late = single.into_iter().filter(|_| self.is_doubled).collect();
        (self.order, self.furthest, self.lines) = Default::default();
    }

    /// Passes on what is held, as the start of another run.
    pub(super) fn flush(&mut self, passed: &mut Vec<Placed>) {
        if !self.held.is_empty() {
            self.forget_run();
            self.held_positions = HashSet::default();
            mem::take(&mut self.held).into_iter().for_each(|placed| self.pass(placed, passed));
        }
    }

    /// Adds to `passed` the records that are now known to be no copies.
    pub(super) fn add(&mut self, placed: Placed, passed: &mut Vec<Placed>) {
        let (position, sum) = (placed.0.position(), placed.0.sum);
        if self.held_positions.contains(&position) {
            self.flush(passed);
        }
        let (known, is_alone) = (self.single.get(&position).copied(), self.held.is_empty());
        if !self.late.is_empty() && self.late.remove(&(position, sum)) {
            return;
        } else if known == Some(sum)
            && (self.is_doubled || (is_alone && self.last == Some((position, sum))))
        {
            self.single.remove(&position);
            return;
        } else if known == Some(sum) {
            self.held_positions.insert(position);
            return self.held.push(placed);
        } else if !is_alone
            && known.is_none()
            && position > self.furthest
            && self.held.len() < self.lines
        {
            self.is_doubled = true;
            self.held.clear();
            self.held_positions.drain().for_each(|twin| _ = self.single.remove(&twin));
        }
        self.flush(passed);
        self.pass(placed, passed);
    }
}
