//! A heap's name, kept so that a flipped bit cannot send a reader astray. It is set in a constant,
//! where its address is not known and so cannot be coded: four copies vote instead.

use core::{cell::Cell, ptr, slice, str};

use crate::{
    FaultKind, Protection,
    ecc::{FaultLog, Word, address_of, an_code::CONFIRMED_MAX},
};

pub(super) struct Name<P> {
    starts: [Cell<*const u8>; 4],
    len: Word<P>,
}

impl<P: Protection> Name<P> {
    pub(super) const fn new(name: &'static str) -> Self {
        let (start, len) =
            (name.as_ptr(), if name.len() <= CONFIRMED_MAX as usize { name.len() } else { 0 });
        Self {
            starts: [Cell::new(start), Cell::new(start), Cell::new(start), Cell::new(start)],
            len: Word::new(len as u32),
        }
    }

    /// The name, or nothing once damage past repair has taken it.
    pub(super) fn read(&self, log: &FaultLog<P>) -> &'static str {
        let copies = self.starts.each_ref().map(Cell::get);
        let votes = |start: *const u8| copies.iter().filter(|&&copy| copy == start).count();
        let rivals = copies.iter().filter(|&&copy| votes(copy) == 2).count();
        let winner =
            copies.into_iter().find(|&copy| votes(copy) > 2 || (votes(copy) == 2 && rivals == 2));
        if P::ECC && votes(copies[0]) < copies.len() {
            let kind = if winner.is_some() {
                FaultKind::CorrectedBookkeeping
            } else {
                FaultKind::DamagedBookkeeping
            };
            log.record(kind, address_of(self));
            self.starts.iter().for_each(|copy| copy.set(winner.unwrap_or(ptr::null())));
        }
        let len = self.len.read(CONFIRMED_MAX, log).inspect_err(|_| self.len.set(0));
        match (winner, len) {
            // SAFETY: these are the parts of the `&'static str` given to `new`, or its start and 0.
            (Some(start), Ok(len)) if !start.is_null() => unsafe {
                str::from_utf8_unchecked(slice::from_raw_parts(start, len as usize))
            },
            _ => "",
        }
    }
}
