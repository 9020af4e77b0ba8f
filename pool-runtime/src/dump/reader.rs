//! The reading of one set: its copies, its log, and what has been found so far.

use alloc::{boxed::Box, vec::Vec};
use core::{
    cell::{Cell, RefCell},
    ptr::NonNull,
};

use super::{Dump, Finding, POINTER_BYTES, Unreadable, copies::Copies};
use crate::{
    FaultKind, Lock, Protection,
    ecc::{Checked, Damaged, FaultLog, Word, pointer::read_dumped},
};

/// Each correction starts a walk again, so a dump with more is given up.
const MAX_CORRECTIONS_A_WALK: usize = 32;
/// Enough for any type of the runtime.
const ALIGN: usize = 16;

/// The lock of a copy.
pub(crate) enum Alone {}

// SAFETY: a copy belongs to one `Reader`, which no other thread can reach.
unsafe impl Lock for Alone {
    fn with<R>(f: impl FnOnce() -> R) -> R {
        f()
    }
}

pub(crate) struct Reader<'d, P: Protection> {
    pub(crate) dump: &'d dyn Dump,
    pub(crate) log: Box<FaultLog<P>>,
    copies: Copies,
    findings: RefCell<Vec<Finding>>,
    /// Signs that these words were never a set's. One flipped bit gives at most one.
    oddities: Cell<u32>,
}

impl<'d, P: Protection> Reader<'d, P> {
    /// The bytes of the device's `Pointer`.
    pub(crate) const LINK_BYTES: u32 = if P::ECC { 3 } else { 1 } * POINTER_BYTES as u32;

    /// For the set whose log is at `address`. It also gives the faults in that log, oldest first.
    pub(crate) fn new(
        dump: &'d dyn Dump,
        address: u32,
    ) -> Result<(Self, Vec<Finding>), Unreadable> {
        let words = words_at(dump, address, FaultLog::<P>::DUMPED_WORDS)?;
        let (log, oddities) = FaultLog::from_dumped(&words);
        let (log, copies) = (Box::new(log), Copies::default());
        let (counters, offset) = log.dumped_counters();
        copies.note_origin(counters, address + offset);
        let logged = log.entries().map(|it| Finding::new(it.kind(), it.address() as u32)).collect();
        let oddities = Cell::new(oddities);
        Ok((Self { dump, log, copies, findings: RefCell::default(), oddities }, logged))
    }

    pub(crate) fn words(&self, address: u32, count: usize) -> Result<Vec<u32>, Unreadable> {
        words_at(self.dump, address, count)
    }

    /// Zeros that last as long as the reader, and lie as far past a multiple of `align` as `like` does.
    pub(crate) fn zeros(&self, len: usize, like: u32, align: usize) -> NonNull<u8> {
        self.copies.zeros(len, like as usize, align.max(ALIGN))
    }

    /// # Safety
    ///
    /// `to` has `len` bytes from `zeros`, which nothing borrows.
    pub(crate) unsafe fn copy_to(
        &self,
        to: NonNull<u8>,
        address: u32,
        len: usize,
    ) -> Result<(), Unreadable> {
        let bytes = bytes_at(self.dump, address, len)?;
        // SAFETY: there is room for them, and it is no part of the dump.
        unsafe { to.copy_from_nonoverlapping(NonNull::from(bytes).cast(), len) };
        self.note_origin(to.addr().get(), len, address);
        Ok(())
    }

    /// A copy that lasts as long as the reader, and is aligned for any of the runtime's types.
    pub(crate) fn copy(&self, address: u32, len: usize) -> Result<NonNull<u8>, Unreadable> {
        self.require(address, len)?;
        let to = self.zeros(len, 0, ALIGN);
        // SAFETY: the bytes are new.
        unsafe { self.copy_to(to, address, len) }.map(|()| to)
    }

    /// Comes before `zeros`, so that a size from the dump takes no more memory than the dump has.
    pub(crate) fn require(&self, address: u32, len: usize) -> Result<(), Unreadable> {
        bytes_at(self.dump, address, len).map(drop)
    }

    pub(crate) fn note_origin(&self, here: usize, len: usize, address: u32) {
        self.copies.note_origin(here..here + len, address);
    }

    /// The device's address for one in a copy.
    pub(crate) fn origin_of(&self, here: usize) -> u32 {
        self.copies.origin_of(here)
    }

    pub(crate) fn word(&self, address: u32) -> Result<&Word<P>, Unreadable> {
        // SAFETY: a word is a cell of any 32 bits, and the copy lasts.
        Ok(unsafe { self.copy(address, size_of::<u32>())?.cast().as_ref() })
    }

    /// The value of a counter.
    pub(crate) fn count(&self, address: u32) -> Result<usize, Unreadable> {
        let count = self.word(address)?.count(&self.log);
        self.drain_log();
        Ok(count as usize)
    }

    /// Where a `Pointer` leads. It is `None` for null, and after damage.
    pub(crate) fn pointer(&self, address: u32) -> Result<Option<u32>, Unreadable> {
        let words = self.words(address, Self::LINK_BYTES as usize / POINTER_BYTES)?;
        let (to, fault) = read_dumped(&words);
        fault.inspect(|&kind| self.report(Finding::new(kind, address)));
        Ok(Some(to).filter(|&to| to != 0))
    }

    pub(crate) fn report(&self, finding: Finding) {
        if !self.findings.borrow().iter().rev().take(8).any(|other| *other == finding) {
            self.findings.borrow_mut().push(finding);
        }
    }

    /// Takes over what the runtime's code has logged. The log keeps few addresses, so this follows each step.
    pub(crate) fn drain_log(&self) {
        while let Some(fault) = self.log.take_unannounced() {
            if fault.address() != 0 {
                self.report(Finding::new(fault.kind(), self.origin_of(fault.address())));
            }
        }
    }

    /// Runs one of the runtime's checks until it gets through, and says whether it did.
    pub(crate) fn check(&self, walk: impl Fn() -> Checked<bool>) -> bool {
        for _ in 0..MAX_CORRECTIONS_A_WALK {
            let outcome = walk();
            self.drain_log();
            match outcome {
                Ok(true) => return true,
                Ok(false) => {}
                Err(Damaged(here)) => {
                    self.report(Finding::new(FaultKind::DamagedBookkeeping, self.origin_of(here)));
                    return false;
                }
            }
        }
        let last = self.findings.borrow().last().map_or(0, |it| it.address);
        self.report(Finding::new(FaultKind::DamagedBookkeeping, last));
        false
    }

    pub(crate) fn findings(&self) -> Vec<Finding> {
        self.drain_log();
        self.findings.borrow().clone()
    }

    pub(crate) fn add_oddities(&self, more: u32) {
        self.oddities.set(self.oddities.get().saturating_add(more));
    }

    pub(crate) fn require_own(&self) -> Result<(), Unreadable> {
        if self.oddities.get() > 1 { Err(Unreadable::Foreign) } else { Ok(()) }
    }
}

fn bytes_at(dump: &dyn Dump, address: u32, len: usize) -> Result<&[u8], Unreadable> {
    let is_addressable = u32::try_from(len).is_ok_and(|len| address.checked_add(len).is_some());
    let bytes = if len == 0 { Some(&[][..]) } else { dump.bytes(address, len) };
    bytes.filter(|it| is_addressable && it.len() == len).ok_or(Unreadable::Missing { address, len })
}

fn words_at(dump: &dyn Dump, address: u32, count: usize) -> Result<Vec<u32>, Unreadable> {
    let (words, _) = bytes_at(dump, address, count * size_of::<u32>())?.as_chunks();
    Ok(words.iter().copied().map(u32::from_le_bytes).collect())
}
