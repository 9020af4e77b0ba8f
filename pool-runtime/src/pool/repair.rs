//! Checking, repairing and scrubbing a pool's bookkeeping.

#![forbid(unsafe_code)]

use core::cell::Cell;

use super::{LockedPool, PoolState};
use crate::{
    FaultKind, FreeError,
    code::{
        Checked, Damaged, Protection, address_of,
        scrub::Step,
        tag::{self, Reading},
    },
};

impl<P: Protection> LockedPool<'_, P> {
    /// Leaves the state, and the tag of the first free block, fit for `take_quickly`.
    #[inline(never)]
    pub(crate) fn repair_front(&self) {
        if self.check_front().is_err() {
            self.rebuild();
        }
    }

    #[inline(always)]
    fn check_front(&self) -> Checked {
        let PoolState { head, listed, mark, .. } = self.state;
        let mark = mark.read_compactly(self.shape.count(), self.journal)?;
        let listed = listed.read_compactly(mark, self.journal)?;
        let starts_as = |index, state| Ok(self.repair_tag(index, 0)? == Reading::State(state));
        let agrees = match head.read_compactly(mark, self.journal)?.checked_sub(1) {
            Some(index) => listed != 0 && starts_as(index, tag::FREE)?,
            None => listed == 0 && (mark != 0 || starts_as(0, tag::BLANK)?),
        };
        if agrees { Ok(()) } else { Err(self.journal.damaged(address_of(head))) }
    }

    /// Repairs a tag that is not sealed. One that cannot be told becomes `DEAD`.
    #[inline(never)]
    pub(super) fn repair_tag(&self, index: u32, unit: u32) -> Checked<Reading> {
        let cell = self.tag(index, unit);
        let reading = tag::classify(cell.get());
        let (state, kind) = match reading {
            Reading::State(state) if state != cell.get() => {
                (state, FaultKind::CorrectedBookkeeping)
            }
            Reading::Doubtful => (tag::DEAD, FaultKind::DamagedBookkeeping),
            _ => return Ok(reading),
        };
        cell.set(state);
        self.journal.record(kind, address_of(cell));
        if reading == Reading::Doubtful { Err(Damaged) } else { Ok(reading) }
    }

    /// Makes the state and the list again from the tags. A doubtful block counts as used.
    #[cold]
    #[inline(never)]
    fn rebuild(&self) {
        let PoolState { head, listed, mark, .. } = self.state;
        let trusted_mark = Some(mark.peek()).filter(|mark| (1..=self.shape.count()).contains(mark));
        let mut new_mark = trusted_mark.unwrap_or(0);
        head.set(0);
        listed.set(0);
        for index in (0..trusted_mark.unwrap_or(self.shape.count())).rev() {
            match self.repair_tag(index, 0) {
                Ok(Reading::State(tag::BLANK)) => continue,
                Ok(Reading::State(tag::FREE)) => self.release(index),
                _ => {}
            }
            new_mark = new_mark.max(index + 1);
        }
        mark.set(new_mark);
    }

    /// Leaves the block's tag at `USED` if its owner may free it.
    #[inline(always)]
    pub(super) fn confirm_used(&self, index: u32) -> Result<(), FreeError> {
        if self.tag(index, 0).get() == tag::USED { Ok(()) } else { self.settle_doubt(index) }
    }

    #[cold]
    #[inline(never)]
    fn settle_doubt(&self, index: u32) -> Result<(), FreeError> {
        self.repair_front();
        if index >= self.state.mark.peek() {
            return Err(FreeError::AlreadyFree);
        }
        match self.repair_tag(index, 0) {
            Ok(Reading::State(tag::FREE)) => return Err(FreeError::AlreadyFree),
            Ok(Reading::Sealed) => return Err(FreeError::NotABlock),
            Ok(_) => {}
            // The block may be on the list, and must not be there twice.
            Err(Damaged) => self.rebuild(),
        }
        self.tag(index, 0).set(tag::USED);
        Ok(())
    }

    /// Walks all of the bookkeeping. With ECC, it repairs or rebuilds what it finds.
    pub(crate) fn check(&self) -> Checked {
        let verdict = self.walk();
        if P::ECC && verdict.is_err() {
            self.rebuild();
        }
        verdict
    }

    fn walk(&self) -> Checked {
        let PoolState { head, listed, mark, failed } = self.state;
        let damaged = |word| Err(self.journal.damaged(address_of(word)));
        let (peak, length) = (mark.read(self.shape.count(), self.journal)?, listed);
        let length = length.read(peak, self.journal)?;
        failed.read_or_restart(self.journal);
        if peak > self.shape.count() {
            return damaged(mark);
        }
        if length > peak || (P::ECC && self.count_free_tags(peak)? != length) {
            return damaged(listed);
        }
        // A list that ends after exactly `length` links has no cycle, so no block is on it twice.
        let mut link = head;
        for _ in 0..length {
            let value = link.read(peak, self.journal)?;
            let index = if P::ECC {
                value.checked_sub(1).filter(|&index| self.tag(index, 0).get() == tag::FREE)
            } else {
                self.index_of(self.plain_target(value)).filter(|&index| index < peak)
            };
            let Some(index) = index else { return damaged(link) };
            link = self.link_in(self.block(index));
        }
        if link.read(peak, self.journal)? == 0 { Ok(()) } else { damaged(link) }
    }

    fn count_free_tags(&self, mark: u32) -> Checked<u32> {
        let mut free = 0;
        for unit in 0..self.shape.tags_per_block() {
            for index in 0..mark {
                let is_free = self.repair_tag(index, unit)? == Reading::State(tag::FREE);
                free += u32::from(is_free && unit == 0);
            }
        }
        Ok(free)
    }

    /// A step in a pool that seals nothing.
    pub(crate) fn scrub(&self, position: u32) -> Step {
        self.scrub_up_to_values(position, &Cell::new(None))
    }

    /// Position 0 is the state; each later one is a tag, with its link. A sealed unit is left in
    /// `sealed` for `scrub_sealed`, as both under one lock would hold it too long.
    pub(crate) fn scrub_up_to_values(
        &self,
        position: u32,
        sealed: &Cell<Option<(u32, u32)>>,
    ) -> Step {
        let Some(tag) = position.checked_sub(1) else {
            self.status("");
            return Step { bytes: size_of::<PoolState<P>>(), next: Some(1) };
        };
        let (Some(unit), Some(index)) =
            (tag.checked_div(self.shape.count()), tag.checked_rem(self.shape.count()))
        else {
            return Step::last(0);
        };
        if unit >= self.shape.tags_per_block() {
            return Step::last(0);
        }
        let bytes = self.scrub_tag(index, unit, sealed).unwrap_or_else(|Damaged| {
            self.rebuild();
            0
        });
        let more = (position as usize) < self.shape.tags();
        Step { bytes: bytes + size_of::<u16>(), next: more.then_some(position + 1) }
    }

    #[inline(always)]
    fn scrub_tag(
        &self,
        index: u32,
        unit: u32,
        sealed: &Cell<Option<(u32, u32)>>,
    ) -> Checked<usize> {
        let found = self.tag(index, unit).get();
        let reading = match found {
            tag::BLANK | tag::USED => return Ok(0),
            _ if tag::is_sealed(found) => Reading::Sealed,
            _ => self.repair_tag(index, unit)?,
        };
        Ok(match reading {
            Reading::Sealed if self.shape.is_sealable() => {
                sealed.set(Some((index, unit)));
                self.shape.unit_words(unit) * size_of::<u32>()
            }
            Reading::State(tag::FREE) if unit == 0 => {
                self.link_in(self.block(index)).read(self.shape.count(), self.journal)?;
                size_of::<u32>()
            }
            _ => 0,
        })
    }
}
