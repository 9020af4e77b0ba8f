//! The calls that the hook has not had yet, oldest first. A call's number is its place in this line.

use core::{cell::Cell, panic::Location, ptr};

use crate::report::record::{Asked, Kind, RecordedCaller, Source};

pub(super) const CAPACITY: usize = 64;

/// A call as plain words, for which zeros are valid and a flipped bit shows.
#[derive(Clone, Copy)]
#[repr(C)]
struct Packed {
    /// From its lowest byte: the kind, the alignment's logarithm, the source, and the account with
    /// whether it is doubtful in its top bit.
    tags: usize,
    fields: [usize; 3],
    /// Null, a line, or twice a stack's number plus 1.
    caller: *const Location<'static>,
    /// It covers the call's number too, so a slot that was used before does not pass.
    check: usize,
}

impl Packed {
    fn new(kind: Kind, is_doubtful: bool, number: u32) -> Self {
        let bytes = |size| Asked::new(size, 1, Source::ANYWHERE, RecordedCaller::Unknown);
        let (tag, [first, second], request) = match kind {
            Kind::Alloc { address, request } => (1, [address, 0], request),
            Kind::Resize { old_address, address, request } => (2, [address, old_address], request),
            Kind::Free { address } => (3, [address, 0], bytes(0)),
            Kind::Refusal(request) => (4, [0, 0], request),
            Kind::Reset => (5, [0, 0], bytes(0)),
            Kind::Region { address, bytes: size } => (6, [address, 0], bytes(size)),
            Kind::Unrecorded { is_guess } => (7, [is_guess.into(), 0], bytes(0)),
            Kind::Seal { address, is_done } => (8, [address, is_done.into()], bytes(0)),
            Kind::OverLimit(request) => (9, [0, 0], request),
            // These are no calls, and never wait.
            Kind::Set(_) | Kind::Class(_) | Kind::Account { .. } => (0, [0, 0], bytes(0)),
        };
        let tags = [
            tag,
            request.align_log2,
            request.source.0,
            u8::from(is_doubtful) << 7 | request.account,
        ];
        let packed = Self {
            tags: u32::from_le_bytes(tags) as usize,
            fields: [first, second, request.size],
            caller: match request.caller {
                RecordedCaller::Unknown => ptr::null(),
                RecordedCaller::Line(line) => line,
                RecordedCaller::Stack(id) => ptr::without_provenance((id as usize) << 1 | 1),
            },
            check: 0,
        };
        Self { check: packed.sum() ^ number as usize, ..packed }
    }

    /// A product carries only upwards, so each word's high bits are folded back down.
    fn sum(&self) -> usize {
        let words = self.fields.iter().copied().chain([self.tags, self.caller.addr()]);
        let stir = |bits: usize| (bits ^ bits >> (usize::BITS / 2 - 1)).wrapping_mul(0x9E37_79B1);
        words.fold(1, |sum, word| stir(stir(stir(sum ^ word))))
    }

    fn is_doubtful(&self) -> bool {
        self.tags >> 31 != 0
    }

    /// `None` if it is damaged.
    fn kind(&self, number: u32) -> Option<Kind> {
        if self.check != self.sum() ^ number as usize {
            return None;
        }
        let [tag, align_log2, source, account] = (self.tags as u32).to_le_bytes();
        let [address, old_address, size] = self.fields;
        let caller = if self.caller.addr() & 1 == 1 {
            RecordedCaller::Stack((self.caller.addr() >> 1) as u32)
        } else {
            // SAFETY: the check confirms that `new` stored it, from a `'static` reference or as null.
            unsafe { self.caller.as_ref() }.map_or(RecordedCaller::Unknown, RecordedCaller::Line)
        };
        let request =
            Asked { size, align_log2, source: Source(source), account: account & 0x7F, caller };
        Some(match tag {
            1 => Kind::Alloc { address, request },
            2 => Kind::Resize { old_address, address, request },
            3 => Kind::Free { address },
            4 => Kind::Refusal(request),
            5 => Kind::Reset,
            6 => Kind::Region { address, bytes: size },
            7 => Kind::Unrecorded { is_guess: address != 0 },
            8 => Kind::Seal { address, is_done: old_address != 0 },
            9 => Kind::OverLimit(request),
            _ => return None,
        })
    }
}

/// It starts as zeros.
#[repr(C)]
pub(super) struct Backlog {
    /// A call lies at its number, modulo the capacity.
    slots: [Cell<Packed>; CAPACITY],
    oldest: Cell<u32>,
    len: Cell<u32>,
}

// Numbers wrap at 2^32.
const _: () = assert!(CAPACITY.is_power_of_two());

impl Backlog {
    pub(super) fn len(&self) -> usize {
        (self.len.get() as usize).min(CAPACITY)
    }

    fn number(&self, place: usize) -> u32 {
        self.oldest.get().wrapping_add(place as u32)
    }

    fn slot(&self, place: usize) -> &Cell<Packed> {
        &self.slots[self.number(place) as usize % CAPACITY]
    }

    fn drop_oldest(&self) {
        self.oldest.set(self.oldest.get().wrapping_add(1));
        self.len.set(self.len().saturating_sub(1) as u32);
    }

    /// When it is full the oldest call is lost, not the newest: only a later number shows a gap.
    pub(super) fn push(&self, kind: Kind, is_doubtful: bool) {
        if self.len() == CAPACITY {
            self.drop_oldest();
        }
        self.slot(self.len()).set(Packed::new(kind, is_doubtful, self.number(self.len())));
        self.len.set(self.len() as u32 + 1);
    }

    /// The oldest call and its number. A damaged one is lost.
    pub(super) fn pop(&self) -> Option<(u32, Kind)> {
        while self.len() > 0 {
            let (number, kind) = (self.number(0), self.slot(0).get().kind(self.number(0)));
            self.drop_oldest();
            if let Some(kind) = kind {
                return Some((number, kind));
            }
        }
        None
    }

    /// Takes out the calls that may be the hook's own, and leaves no gap in the numbers.
    #[allow(dead_code, reason = "a PC knows whose a call is")]
    pub(super) fn forget_doubtful(&self) {
        let mut kept = 0;
        for place in 0..self.len() {
            let call = self.slot(place).get();
            if !call.is_doubtful() {
                let check = call.check ^ (self.number(place) ^ self.number(kept)) as usize;
                self.slot(kept).set(Packed { check, ..call });
                kept += 1;
            }
        }
        self.len.set(kept as u32);
    }
}

#[cfg(test)]
mod tests {
    use core::iter;

    use super::*;

    fn starting_at(number: u32) -> Backlog {
        // SAFETY: it is made of integers and raw pointers.
        let backlog: Backlog = unsafe { core::mem::zeroed() };
        backlog.oldest.set(number);
        backlog
    }

    fn frees(backlog: &Backlog) -> impl Iterator<Item = (u32, usize)> {
        iter::from_fn(|| match backlog.pop()? {
            (number, Kind::Free { address }) => Some((number, address)),
            _ => unreachable!("only frees were pushed"),
        })
    }

    #[test]
    fn an_overflow_skips_the_oldest_numbers_even_as_they_wrap() {
        let backlog = starting_at(u32::MAX - 9);
        (0..CAPACITY + 3).for_each(|address| backlog.push(Kind::Free { address }, false));
        let expected = (3..CAPACITY + 3).map(|at| ((at as u32).wrapping_sub(10), at));
        assert!(frees(&backlog).eq(expected));
    }

    #[test]
    fn forgotten_calls_take_no_number() {
        let backlog = starting_at(62);
        (0..6).for_each(|address| backlog.push(Kind::Free { address }, address % 2 == 0));
        backlog.forget_doubtful();
        assert!(frees(&backlog).eq([(62, 1), (63, 3), (64, 5)]));
    }

    #[test]
    fn one_or_two_flipped_bits_lose_their_call_and_no_other() {
        let bits = 8 * size_of::<Packed>();
        for caller in [
            RecordedCaller::Unknown,
            RecordedCaller::Line(Location::caller()),
            RecordedCaller::Stack(5),
        ] {
            let request = Asked::new(24, 8, Source::A_CLASS, caller);
            for (first, second) in (0..bits).flat_map(|bit| (0..=bit).map(move |it| (bit, it))) {
                let backlog = starting_at(0);
                backlog.push(Kind::Alloc { address: 64, request }, false);
                backlog.push(Kind::Free { address: 64 }, false);
                for bit in iter::once(first).chain((second != first).then_some(second)) {
                    // SAFETY: the byte is in the slot, which has no padding.
                    unsafe {
                        *backlog.slot(0).as_ptr().cast::<u8>().add(bit / 8) ^= 1 << (bit % 8)
                    };
                }
                assert!(frees(&backlog).eq([(1, 64)]), "bits {first} and {second}");
            }
        }
    }

    #[test]
    fn a_flipped_length_brings_no_old_call_back() {
        let backlog = starting_at(0);
        for address in 0..100 {
            backlog.push(Kind::Free { address }, false);
            assert_eq!(frees(&backlog).count(), 1);
        }
        backlog.len.set(1 << 5);
        assert_eq!(frees(&backlog).count(), 0);
    }
}
