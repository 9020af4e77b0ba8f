//! The words in front of a block.
//!
//! ```text
//! | serial | size and state | caller | lead |      the last only on the heap, above alignment 4
//! ```
//!
//! Each is keyed by its address, and all but the serial are coded. A free block's links take the
//! first, and on the heap the second. The caller stays.

use core::ptr::NonNull;

use super::{margins::HEADER_BYTES, state::DebugState};
use crate::{
    Ecc,
    ecc::{Word, an_code::STRONG},
    report::caller::Site,
};

/// What follows a live block's bytes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Guard {
    /// Nothing to check: the block is being resized, or its overrun was reported.
    Off = 0,
    On = 1,
    /// The rest of a sealed value's last unit is zeros, and the guard follows that.
    Sealed = 2,
    /// The header was damaged, which was reported. The size is not known.
    Lost = 3,
}

#[derive(Clone, Copy)]
pub(super) struct LiveInfo {
    pub(super) serial: u32,
    pub(super) size: usize,
    pub(super) guard: Guard,
    pub(super) has_lead_word: bool,
}

/// A block that no one owns. Both have odd parity, which no live block's word has.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u32)]
pub(super) enum Idle {
    /// It holds the pattern.
    Freed = 0x6B1D_42E7,
    /// It is on its way in or out, was never used, or was written after its free.
    Unwatched = 0x94E2_7D18,
}

const _: () =
    assert!((Idle::Freed as u32).count_ones() & (Idle::Unwatched as u32).count_ones() & 1 == 1);

pub(super) enum HeaderReading {
    Live(LiveInfo),
    Idle,
    Damaged,
}

/// A header, while the lock is held or the block is on its way to its owner.
#[derive(Clone, Copy)]
pub(super) struct DebugHeader(NonNull<u32>);

const MAX_SIZE: usize = (1 << 28) - 1;

const SERIAL: usize = 0;
const STATE: usize = 1;
const CALLER: usize = 2;
const LEAD: usize = 3;

impl DebugHeader {
    /// # Safety
    ///
    /// A header's words start here. They stay the set's for as long as this is used. `site` is only
    /// called for a header that `set_site` has written.
    pub(super) const unsafe fn at(start: NonNull<u8>) -> Self {
        Self(start.cast())
    }

    pub(super) fn start(self) -> NonNull<u8> {
        self.0.cast()
    }

    pub(super) fn block(self, has_lead_word: bool) -> NonNull<u8> {
        // SAFETY: the block follows its header.
        unsafe { self.start().add(HEADER_BYTES + 4 * usize::from(has_lead_word)) }
    }

    fn key(self) -> u32 {
        (self.0.addr().get() as u32).wrapping_mul(0x9E37_79B1)
    }

    /// The accesses are volatile, as an overrun is a write that the language rules out.
    fn load(self, word: usize) -> u32 {
        // SAFETY: the header has this word, which is aligned.
        unsafe { self.0.add(word).read_volatile() ^ self.key() }
    }

    fn store(self, word: usize, bits: u32) {
        // SAFETY: the header has this word, which is aligned and is no user's.
        unsafe { self.0.add(word).write_volatile(bits ^ self.key()) };
    }

    /// `max_size` is as much as the block could hold.
    pub(super) fn read(self, max_size: usize) -> HeaderReading {
        let state = self.load(STATE);
        let value = STRONG.decode(state >> 1) & (u32::MAX >> 1);
        let (size, has_lead_word) = (value as usize >> 3, value & 4 != 0);
        let guard = [Guard::Off, Guard::On, Guard::Sealed, Guard::Lost][value as usize & 3];
        if state.count_ones().is_multiple_of(2) && size <= max_size {
            HeaderReading::Live(LiveInfo { serial: self.load(SERIAL), size, guard, has_lead_word })
        } else if self.is(Idle::Freed) || self.is(Idle::Unwatched) {
            HeaderReading::Idle
        } else {
            HeaderReading::Damaged
        }
    }

    /// A large size is past the code's range, so a parity bit makes sure of any one flip.
    pub(super) fn write(self, LiveInfo { serial, size, guard, has_lead_word }: LiveInfo) {
        let guard = if size <= MAX_SIZE { guard } else { Guard::Lost };
        let value = (size as u32) << 3 | u32::from(has_lead_word) << 2 | guard as u32;
        let state = STRONG.encode(value) << 1;
        self.store(SERIAL, serial);
        self.store(STATE, state | state.count_ones() & 1);
    }

    pub(super) fn is(self, idle: Idle) -> bool {
        self.load(STATE) == idle as u32
    }

    pub(super) fn set(self, idle: Idle) {
        self.store(STATE, idle as u32);
    }

    pub(super) fn site(self, state: &DebugState) -> Site {
        // SAFETY: the word is from `set_site`, unless it is a small hole's footer or an overrun has hit it. Those
        // fail the code's check or that of the range.
        unsafe { state.decode_site(self.load(CALLER)) }
    }

    pub(super) fn set_site(self, site: Site) {
        self.store(CALLER, Word::<Ecc>::encode(site.number()));
    }

    /// How far the block lies into its heap block, unless the word is past repair.
    ///
    /// # Safety
    ///
    /// The header has the word.
    pub(super) unsafe fn lead(self) -> Option<usize> {
        STRONG.decode_or_correct(self.load(LEAD), 29).map(|bits| 1 << bits)
    }

    /// # Safety
    ///
    /// The header has the word.
    pub(super) unsafe fn set_lead(self, lead: usize) {
        self.store(LEAD, STRONG.encode(lead.trailing_zeros()));
    }
}
