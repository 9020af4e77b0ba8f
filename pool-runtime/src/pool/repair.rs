//! Checking, repairing and scrubbing a pool's bookkeeping. Every `unsafe fn` here asks for the index
//! of a block, and for one of its units.

use core::cell::Cell;

use super::{FreeList, LockedPool};
use crate::{
    Ecc, FaultKind, FreeError,
    ecc::{
        Checked, Damaged, Protection, Word, address_of,
        an_code::STRONG,
        tag::{self, Reading},
    },
    scrub::Step,
};

/// What a tag comes to if it cannot be told. Like every other result of `repair_tag`, it fits a register.
const DOUBTFUL: u32 = 1 << u16::BITS | tag::DEAD as u32;
const UNUSED: u32 = tag::UNUSED as u32;
const FREE: u32 = tag::FREE as u32;
const SEALED: u32 = tag::SEALED as u32;

impl LockedPool<'_, Ecc> {
    /// Leaves the list, and the tag and the link of its first block, fit for `pop`.
    #[inline(never)]
    pub(super) fn repair_front(&self) {
        if self.check_front().is_none() {
            self.rebuild();
        }
    }

    #[inline(always)]
    fn check_front(&self) -> Option<()> {
        let FreeList { head, listed, mark } = self.list;
        let mark = mark.read_compactly(self.shape.count(), self.log).ok()?;
        let listed = listed.read_compactly(mark, self.log).ok()?;
        let first = head.read_compactly(mark, self.log).ok()?;
        // SAFETY: the index is below the count, and the link is read only if the block is free.
        unsafe {
            let found = match (first, listed) {
                (1.., 1..) => match self.repair_tag(first - 1, 0) {
                    FREE => return self.read_link(first - 1).is_ok().then_some(()),
                    found => found,
                },
                (0, 0) if mark != 0 || self.shape.count() == 0 => return Some(()),
                (0, 0) => match self.repair_tag(0, 0) {
                    UNUSED => return Some(()),
                    found => found,
                },
                _ => UNUSED,
            };
            if found != DOUBTFUL {
                self.log.damaged(address_of(head));
            }
        }
        None
    }

    /// Repairs a tag that is not sealed, and returns its state or `SEALED`. One that cannot be told
    /// becomes `DEAD`, is logged, and comes to `DOUBTFUL`.
    #[inline(never)]
    unsafe fn repair_tag(&self, index: u32, unit: u32) -> u32 {
        // SAFETY: the pool has that unit.
        let cell = unsafe { self.tag(index, unit) };
        let (state, kind) = match tag::classify(cell.get()) {
            Reading::Sealed => return SEALED,
            Reading::State(state) if state == cell.get() => return state.into(),
            // A burst can bring a sealed tag within one flip of `FREE`, so the link must agree.
            // SAFETY: the pool has that block.
            Reading::State(state) if state != tag::FREE || unsafe { self.has_link(index) } => {
                (state.into(), FaultKind::CorrectedBookkeeping)
            }
            _ => (DOUBTFUL, FaultKind::DamagedBookkeeping),
        };
        cell.set(state as u16);
        self.log.record(kind, address_of(cell));
        state
    }

    /// As `repair_tag`, with the place of a tag that cannot be told.
    #[inline]
    unsafe fn checked_tag(&self, index: u32, unit: u32) -> Checked<u32> {
        // SAFETY: the pool has that unit.
        match unsafe { (self.repair_tag(index, unit), self.tag(index, unit)) } {
            (DOUBTFUL, cell) => Err(Damaged(address_of(cell))),
            (state, _) => Ok(state),
        }
    }

    /// Whether the block starts with a link, which may have one flip.
    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn has_link(&self, index: u32) -> bool {
        // SAFETY: every block has a word. It is volatile as it may be an owner's.
        let (block, bits) =
            unsafe { (self.block(index), self.block(index).cast::<u32>().read_volatile()) };
        let (link, count) = (bits ^ self.key_of(block), self.shape.count());
        STRONG.decode(link) <= count || STRONG.correct(link, count).is_some()
    }

    /// Makes the list again from the tags. A doubtful block counts as used.
    #[cold]
    #[inline(never)]
    fn rebuild(&self) {
        let FreeList { head, listed, mark } = self.list;
        let is_mark_sound = mark.peek().wrapping_sub(1) < self.shape.count();
        let (mut index, mut new_mark) =
            if is_mark_sound { (mark.peek(), mark.peek()) } else { (self.shape.count(), 0) };
        head.set(0);
        listed.set(0);
        while index > 0 {
            index -= 1;
            // SAFETY: the index is below the count, and a block whose tag is `FREE` has no owner.
            unsafe {
                match self.repair_tag(index, 0) {
                    UNUSED => continue,
                    FREE => self.link(self.block(index), index + 1),
                    _ => {}
                }
            }
            new_mark = new_mark.max(index + 1);
        }
        mark.set(new_mark);
    }

    /// Leaves the block's tag at `USED` if its owner may free it.
    #[inline]
    pub(super) unsafe fn confirm_used(&self, index: u32) -> Result<(), FreeError> {
        // A chunk's tags from the mark on were never written.
        let mark = self.list.mark.peek();
        let has_tag = self.shape.is_sealable() || (index < mark && mark <= self.shape.count());
        // SAFETY: the pool has that block, and its tag is read only if it was written.
        unsafe {
            if has_tag && self.tag(index, 0).get() == tag::USED {
                Ok(())
            } else {
                self.repair_used(index)
            }
        }
    }

    #[cold]
    #[inline(never)]
    unsafe fn repair_used(&self, index: u32) -> Result<(), FreeError> {
        self.repair_front();
        if index >= self.list.mark.peek() {
            return Err(FreeError::AlreadyFree);
        }
        // SAFETY: the pool has that block.
        unsafe {
            match self.repair_tag(index, 0) {
                FREE => return Err(FreeError::AlreadyFree),
                // A burst can bring a plain block's tag near a sealed one, but never makes it one.
                SEALED if tag::is_malformed(self.tag(index, 0).get()) => {
                    self.log.damaged(address_of(self.tag(index, 0)));
                }
                SEALED => return Err(FreeError::NotABlock),
                // The block may be on the list, and must not be there twice.
                DOUBTFUL => self.rebuild(),
                _ => {}
            }
            self.tag(index, 0).set(tag::USED);
        }
        Ok(())
    }

    /// How many tags below the mark say `FREE`, or `None` after a correction.
    fn count_free_tags(&self, mark: u32) -> Checked<Option<u32>> {
        let (mut free, stamp) = (0, self.log.stamp());
        for unit in 0..self.shape.tags_per_block() {
            for index in 0..mark.min(self.shape.count()) {
                // SAFETY: the pool has that unit.
                let is_free = unsafe {
                    !tag::is_counted(self.tag(index, unit).get())
                        && self.checked_tag(index, unit)? == FREE
                };
                free += u32::from(is_free && unit == 0);
                if stamp != self.log.stamp() {
                    return Ok(None);
                }
            }
        }
        Ok(Some(free))
    }

    /// Position 0 is the list; each later one is a tag, with its link.
    fn scrub_step(&self, position: u32, sealed: &Cell<Option<(u32, u32)>>) -> Step {
        let Some(tag) = position.checked_sub(1) else {
            self.repair_front();
            return Step { bytes: size_of::<FreeList<Ecc>>(), next: Some(1) };
        };
        let count = self.shape.count();
        let (Some(unit), Some(index)) = (tag.checked_div(count), tag.checked_rem(count)) else {
            return Step::last(0);
        };
        let tags_written =
            if self.shape.is_sealable() { Ok(count) } else { self.list.mark.read(count, self.log) };
        let bytes = match tags_written {
            Ok(written) if unit >= self.shape.tags_per_block() || index >= written => {
                return Step::last(0);
            }
            // SAFETY: the pool has that unit.
            written => written.and_then(|_| unsafe { self.scrub_tag(index, unit, sealed) }),
        };
        let bytes = bytes.unwrap_or_else(|Damaged(_)| {
            self.rebuild();
            0
        });
        let more = (position as usize) < self.shape.tags();
        Step { bytes: bytes + size_of::<u16>(), next: more.then_some(position + 1) }
    }

    #[inline(always)]
    unsafe fn scrub_tag(
        &self,
        index: u32,
        unit: u32,
        sealed: &Cell<Option<(u32, u32)>>,
    ) -> Checked<usize> {
        // SAFETY: the pool has that unit, and the link is read only if the block is free.
        unsafe {
            let found = self.tag(index, unit).get();
            let reading = match found {
                tag::UNUSED | tag::USED => return Ok(0),
                _ if tag::is_counted(found) => return Ok(0),
                _ if tag::is_sealed(found) => SEALED,
                _ => self.checked_tag(index, unit)?,
            };
            Ok(match reading {
                SEALED if self.shape.is_sealable() => {
                    sealed.set(Some((index, unit)));
                    self.shape.unit_words(unit) * size_of::<u32>()
                }
                FREE if unit == 0 => self.read_link(index).map(|_| size_of::<u32>())?,
                _ => 0,
            })
        }
    }
}

impl<P: Protection> LockedPool<'_, P> {
    /// The link in a block that is on the list, repaired if need be.
    #[inline]
    unsafe fn read_link(&self, index: u32) -> Checked<u32> {
        // SAFETY: the block starts with its link (1), and is the pool's alone.
        let (block, word) =
            unsafe { (self.block(index), self.block(index).cast::<Word<P>>().as_ref()) };
        word.set_bits(word.bits() ^ self.key_of(block));
        let link = word.read_compactly(self.shape.count(), self.log);
        word.set_bits(word.bits() ^ self.key_of(block));
        link
    }

    /// Walks all of the bookkeeping, up to the first word that it corrects, and says whether it got
    /// through. With ECC it rebuilds after damage.
    pub(crate) fn check(&self) -> Checked<bool> {
        self.walk().inspect_err(|Damaged(_)| self.coded().map_or((), LockedPool::rebuild))
    }

    fn walk(&self) -> Checked<bool> {
        let (FreeList { head, listed, .. }, stamp) = (self.list, self.log.stamp());
        let [peak, length] = self.list.read_counts(self.shape.count(), self.log)?;
        let mut link = head.read(peak, self.log)?;
        let free_tags = self.coded().map_or(Ok(Some(length)), |pool| pool.count_free_tags(peak))?;
        if length > peak || free_tags.is_some_and(|free| free != length) {
            return Err(self.log.damaged(address_of(listed)));
        }
        // A list that ends after exactly `length` links has no cycle, so no block is on it twice.
        let mut place = address_of(head);
        for _ in 0..length {
            if stamp != self.log.stamp() {
                return Ok(false);
            }
            let index = if P::ECC {
                link.checked_sub(1)
            } else {
                self.index_of(self.origin().wrapping_add(link as usize))
            };
            // SAFETY: the index is below the mark. With ECC the tag says that the block is free, and
            // without, a link does.
            unsafe {
                match index.filter(|&index| {
                    index < peak && (!P::ECC || self.tag(index, 0).get() == tag::FREE)
                }) {
                    Some(index) => {
                        (place, link) = (self.block(index).addr().get(), self.read_link(index)?)
                    }
                    None => return Err(self.log.damaged(place)),
                }
            }
        }
        if link == 0 { Ok(stamp == self.log.stamp()) } else { Err(self.log.damaged(place)) }
    }

    /// One step of a pass. A sealed unit is left in `sealed` for `scrub_sealed`, as both under one
    /// lock would hold it too long.
    pub(crate) fn scrub(&self, position: u32, sealed: &Cell<Option<(u32, u32)>>) -> Step {
        self.coded().map_or(Step::last(0), |pool| pool.scrub_step(position, sealed))
    }
}
