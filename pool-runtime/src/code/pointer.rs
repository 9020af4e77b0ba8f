//! A pointer in bookkeeping. It is too wide for a coded word, so ECC keeps four copies: one flip
//! is outvoted and two are noticed, and every copy keeps its provenance.

use core::{cell::Cell, ptr::NonNull};

use super::{Checked, Ecc, Journal, Protection, address_of};
use crate::FaultKind;

#[repr(C)]
pub(crate) struct Pointer<P: Protection, T> {
    first: Cell<*mut T>,
    copies: P::IfEcc<[Cell<*mut T>; 3]>,
}

impl<T> Pointer<Ecc, T> {
    pub(crate) const fn new(to: *mut T) -> Self {
        Self { first: Cell::new(to), copies: [Cell::new(to), Cell::new(to), Cell::new(to)] }
    }
}

impl<P: Protection, T> Pointer<P, T> {
    #[inline]
    pub(crate) fn set(&self, to: Option<NonNull<T>>) {
        let to = to.map_or(core::ptr::null_mut(), NonNull::as_ptr);
        self.first.set(to);
        if let Some(copies) = P::if_ecc(&self.copies) {
            copies.iter().for_each(|copy| copy.set(to));
        }
    }

    #[inline(always)]
    pub(crate) fn read(&self, journal: &Journal<impl Protection>) -> Checked<Option<NonNull<T>>> {
        let a = self.first.get();
        match P::if_ecc(&self.copies) {
            Some([b, c, d]) if a != b.get() || a != c.get() || a != d.get() => {
                self.repair([a, b.get(), c.get(), d.get()], journal)
            }
            _ => Ok(NonNull::new(a)),
        }
    }

    #[cold]
    #[inline(never)]
    fn repair(
        &self,
        copies: [*mut T; 4],
        journal: &Journal<impl Protection>,
    ) -> Checked<Option<NonNull<T>>> {
        let votes = |candidate: &*mut T| copies.iter().filter(|&copy| copy == candidate).count();
        let Some(winner) = copies.into_iter().find(|candidate| votes(candidate) >= 3) else {
            return Err(journal.damaged(address_of(self)));
        };
        self.set(NonNull::new(winner));
        journal.record(FaultKind::CorrectedBookkeeping, address_of(self));
        Ok(NonNull::new(winner))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_flip_is_outvoted_and_no_two_give_another_pointer() {
        let target = NonNull::<u64>::dangling();
        let width = usize::BITS as usize;
        let flipped = |bits: &[usize]| {
            let pointer = Pointer::new(target.as_ptr());
            let [b, c, d] = &pointer.copies;
            for bit in bits {
                let copy = [&pointer.first, b, c, d][bit / width];
                copy.set(copy.get().map_addr(|address| address ^ (1 << (bit % width))));
            }
            pointer.read(&Journal::<Ecc>::new()).ok()
        };
        for first in 0..4 * width {
            assert_eq!(flipped(&[first]), Some(Some(target)));
            for second in 0..first {
                assert!(flipped(&[first, second]).is_none_or(|found| found == Some(target)));
            }
        }
    }
}
