//! A pointer in bookkeeping. It is too wide for a coded word, so with ECC each 16 bits of its
//! address are also kept in one. The plain copy carries the provenance.

#![forbid(unsafe_code)]

use core::{cell::Cell, ptr::NonNull};

use super::{Checked, Ecc, FaultLog, Protection, Word, address_of, an_code::STRONG};
use crate::FaultKind;

const PARTS: usize = usize::BITS as usize / 16;

#[repr(C)]
pub(crate) struct Pointer<P: Protection, T> {
    plain: Cell<*mut T>,
    coded: P::IfEcc<[Word<Ecc>; PARTS]>,
}

/// One more than 16 bits of the address, unless that is null: a zeroed word is then no address's.
#[inline(always)]
const fn part_of(address: usize, part: usize) -> u32 {
    (address >> (16 * part)) as u16 as u32 + (address != 0) as u32
}

impl<P: Protection, T> Pointer<P, T> {
    #[inline]
    pub(crate) fn set(&self, to: Option<NonNull<T>>) {
        let to = to.map_or(core::ptr::null_mut(), NonNull::as_ptr);
        self.plain.set(to);
        if let Some(coded) = P::if_ecc(&self.coded) {
            encode(coded, to.addr());
        }
    }

    /// Whether it is null, unless it is damaged. It is quicker than `read`.
    #[inline]
    pub(crate) fn is_null(&self) -> bool {
        self.plain.get().is_null()
            && P::if_ecc(&self.coded).is_none_or(|coded| coded.iter().all(|word| word.bits() == 0))
    }

    /// The pointer, unless it is null or needs repair. It is quicker than `read`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn peek(&self) -> Option<NonNull<T>> {
        let plain = NonNull::new(self.plain.get())?;
        P::if_ecc(&self.coded).is_none_or(|coded| agree(coded, plain.addr().get())).then_some(plain)
    }

    #[inline]
    pub(crate) fn read(&self, log: &FaultLog<P>) -> Checked<Option<NonNull<T>>> {
        let mut plain = self.plain.get();
        if let Some(coded) = P::if_ecc(&self.coded)
            && !agree(coded, plain.addr())
        {
            let Some(address) = repair(coded) else {
                return Err(log.damaged(address_of(self)));
            };
            // It is not read back, as the cell may not take the correction.
            plain = plain.with_addr(address);
            self.plain.set(plain);
            log.record(FaultKind::CorrectedBookkeeping, address_of(self));
        }
        Ok(NonNull::new(plain))
    }

    /// As `read`, where flash matters more than time. Damage past repair leaves it null.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn read_or_forget(&self, log: &FaultLog<P>) -> Checked<Option<NonNull<T>>> {
        #[inline(never)]
        fn out_of_line<P: Protection, T>(
            pointer: &Pointer<P, T>,
            log: &FaultLog<P>,
        ) -> Checked<Option<NonNull<T>>> {
            let found = pointer.read(log);
            if found.is_err() {
                pointer.set(None);
            }
            found
        }
        if P::ECC { out_of_line(self, log) } else { self.read(log) }
    }
}

// The loops count by hand, as a dev build would link the iterators.
#[inline]
fn encode<const N: usize>(coded: &[Word<Ecc>; N], address: usize) {
    let mut part = 0;
    while part < N {
        coded[part].set(part_of(address, part));
        part += 1;
    }
}

#[inline]
fn agree(coded: &[Word<Ecc>; PARTS], address: usize) -> bool {
    let part_agrees = |part: usize| part >= PARTS || coded[part].peek() == part_of(address, part);
    // At opt-level `s` a loop would stay one.
    part_agrees(0) && part_agrees(1) && part_agrees(2) && part_agrees(3)
}

/// The coded words decide. Each is in the strong code, so a correction of one is right.
#[cold]
#[inline(never)]
fn repair<const N: usize>(coded: &[Word<Ecc>; N]) -> Option<usize> {
    let (mut address, mut zero_parts, mut part) = (0, 0, 0);
    while part < N {
        match STRONG.decode_or_correct(coded[part].bits(), 1 << 16)? {
            0 => zero_parts += 1,
            value => address |= (value as usize - 1) << (16 * part),
        }
        part += 1;
    }
    if zero_parts % N != 0 {
        return None;
    }
    encode(coded, address);
    Some(address)
}

/// The address in the words of a 32-bit unit's pointer, or 0 after damage, and what reading it would log.
#[cfg(feature = "inspect")]
pub(crate) fn read_dumped(words: &[u32]) -> (u32, Option<FaultKind>) {
    let &[plain, low, high] = words else { return (words[0], None) };
    let coded = [Word::new(0), Word::new(0)];
    coded.iter().zip([low, high]).for_each(|(word, bits)| word.set_bits(bits));
    let Some(address) = repair(&coded) else { return (0, Some(FaultKind::DamagedBookkeeping)) };
    let is_whole = [address as u32, coded[0].bits(), coded[1].bits()] == [plain, low, high];
    (address as u32, (!is_whole).then_some(FaultKind::CorrectedBookkeeping))
}

#[cfg(test)]
mod tests {
    use super::*;

    const WIDTH: usize = usize::BITS as usize;

    fn read_after(bits: impl IntoIterator<Item = usize>) -> Option<bool> {
        let target = NonNull::<u64>::without_provenance(0x2001_74C8.try_into().unwrap());
        let pointer = Pointer::<Ecc, u64> {
            plain: Cell::default(),
            coded: core::array::from_fn(|_| Word::new(0)),
        };
        pointer.set(Some(target));
        for bit in bits {
            match bit.checked_sub(WIDTH).map(|bit| &pointer.coded[bit / 32]) {
                Some(word) => word.set_bits(word.bits() ^ (1 << (bit % 32))),
                None => pointer.plain.set(pointer.plain.get().map_addr(|it| it ^ (1 << bit))),
            }
        }
        pointer.read(&FaultLog::for_tests()).ok().map(|found| found == Some(target))
    }

    #[test]
    fn a_flip_in_each_of_two_words_is_repaired() {
        for first in 0..3 * WIDTH {
            assert_eq!(read_after([first]), Some(true));
            for second in 0..first {
                let outcome = read_after([first, second]);
                assert!(outcome == Some(true) || (outcome.is_none() && first / 32 == second / 32));
            }
        }
    }

    #[test]
    fn no_burst_gives_another_pointer() {
        for (start, burst) in (0..3 * WIDTH - 7).flat_map(|at| (1..256).map(move |it| (at, it))) {
            let bits = (0..8).filter(|bit| burst >> bit & 1 == 1).map(|bit| start + bit);
            assert_ne!(read_after(bits), Some(false));
        }
    }
}
