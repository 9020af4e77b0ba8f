//! A user's block, with the header in front of it and the guard behind.
//!
//! ```text
//! live    | origin | serial | state, guard | size ... | guard | ... slack |
//! freed   | link   | origin | freed by     | pattern ...                  |
//!                                          ^ start          capacity + 4  ^
//! ```
//!
//! An overrun of the block in front meets the origin first, and an underrun meets it last. The link is the
//! pool's or the quarantine's, so none lies in bytes that a stale pointer reaches. All access is volatile, as
//! these checks look for writes that the language rules out.

use core::{ops::Range, ptr::NonNull};

use super::{
    options::{GUARD_BYTES, HEADER_BYTES},
    origin::{Origin, Origins},
};
use crate::{
    ecc::{an_code::STRONG, seal::UNIT_BYTES},
    platform::fill::{fill, is_filled},
};

/// As a pointer it is odd, and leads to no RAM on a Cortex-M or a PC.
const FREED_BYTE: u8 = 0xDD;
const GUARD_BYTE: u8 = 0xFD;
const GUARD_WORD: u32 = u32::from_ne_bytes([GUARD_BYTE; 4]);
/// The whole words of a guard. More would lengthen the lock, where a small value has a large block.
const MAX_GUARD_BYTES: usize = 16;
const WORD_BYTES: usize = size_of::<u32>();

/// A slack of this much or more is kept in the block's last word, which its guard does not reach.
const LONG_SLACK: usize = 63;

/// In the first word: a call is handing the block out, or freeing it.
const IDLE: u32 = 0xEB1D_42E7;
/// In the last word of a freed block's header: it holds no pattern, or a write to it was reported.
const UNWATCHED: u32 = 0x94E2_7D18;
/// In the first word: the block is the newest in the quarantine.
pub(super) const NO_NEXT: u32 = 0xB7A5_69C3;
const _: () = assert!(
    Origin::decode(IDLE).is_none()
        && Origin::decode(NO_NEXT).is_none()
        && Origin::decode(UNWATCHED).is_none()
);

/// The words in front of a block, by their distance from its start. The first two are only on the heap.
#[derive(Clone, Copy)]
pub(super) enum Field {
    Lead = 5,
    Extent = 4,
    First = 3,
    Second = 2,
    Third = 1,
}

/// What follows a live block's bytes, in two bits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Guard(u8);

impl Guard {
    /// Nothing to check: the block is being resized.
    pub(super) const OFF: Self = Self(0);
    pub(super) const ON: Self = Self(1);
    /// The rest of a sealed value's last unit is zeros, and the guard follows that.
    pub(super) const SEALED: Self = Self(2);
    /// The block has run over, or its size is lost. That was reported.
    pub(super) const REPORTED: Self = Self(3);
}

/// What a live block's header says.
#[derive(Clone, Copy)]
pub(super) struct Label {
    pub(super) origin: Origin,
    pub(super) serial: u32,
    pub(super) size: usize,
    pub(super) guard: Guard,
}

/// Which parts of a header are whole.
pub(super) struct Remains {
    pub(super) origin: Option<(Origin, u32)>,
    pub(super) size: Option<(usize, Guard)>,
    pub(super) is_front_guard_whole: bool,
}

/// A block, while the lock is held or it is idle.
#[derive(Clone, Copy)]
pub(super) struct Block {
    start: NonNull<u8>,
    /// A multiple of 4.
    capacity: usize,
}

#[inline(always)]
const fn state_word(state: u8) -> u32 {
    u32::from_ne_bytes([state, !state, GUARD_BYTE, GUARD_BYTE])
}

impl Block {
    /// # Safety
    ///
    /// The header, `capacity` bytes and the guard behind them stay the set's for as long as this is used. They
    /// are made of aligned words. So are the heap's two words, if those are touched.
    #[inline(always)]
    pub(super) const unsafe fn new(start: NonNull<u8>, capacity: usize) -> Self {
        Self { start, capacity }
    }

    /// # Safety
    ///
    /// It is one of a class's strides, and the class has this block size.
    #[inline(always)]
    pub(super) const unsafe fn in_stride(stride: NonNull<u8>, block_size: usize) -> Self {
        // SAFETY: a stride has both margins.
        unsafe { Self::new(stride.add(HEADER_BYTES), block_size) }
    }

    #[inline(always)]
    pub(super) const fn start(self) -> NonNull<u8> {
        self.start
    }

    #[inline(always)]
    pub(super) fn address(self) -> usize {
        self.start.addr().get()
    }

    #[inline(always)]
    pub(super) const fn capacity(self) -> usize {
        self.capacity
    }

    #[inline(always)]
    pub(super) const fn header(self) -> NonNull<u8> {
        self.word(Field::First).cast()
    }

    #[inline(always)]
    const fn word(self, field: Field) -> NonNull<u32> {
        // SAFETY: the block has that word in front of it.
        unsafe { self.start.cast::<u32>().sub(field as usize) }
    }

    /// A word is stored XOR its block's address, so that zeros or a copy of another header do not pass.
    #[inline(always)]
    pub(super) fn load(self, field: Field) -> u32 {
        // SAFETY: the word is aligned, and is the set's.
        unsafe { self.word(field).read_volatile() ^ self.address() as u32 }
    }

    #[inline(always)]
    pub(super) fn store(self, field: Field, bits: u32) {
        // SAFETY: the word is aligned, and is no user's.
        unsafe { self.word(field).write_volatile(bits ^ self.address() as u32) };
    }

    /// # Safety
    ///
    /// It is at most the capacity and the guard's word.
    #[inline(always)]
    const unsafe fn byte(self, offset: usize) -> NonNull<u8> {
        // SAFETY: so it is inside the block's memory, or at its end.
        unsafe { self.start.add(offset) }
    }

    #[inline(always)]
    fn size_in(self, state: u8) -> Option<(usize, Guard)> {
        let slack = match usize::from(state >> 2) {
            LONG_SLACK => {
                // SAFETY: the block has a word behind its capacity.
                STRONG.decode(unsafe { self.byte(self.capacity).cast().read_volatile() }) as usize
            }
            slack => slack,
        };
        Some((self.capacity.checked_sub(slack)?, Guard(state & 3)))
    }

    #[inline(always)]
    fn state_bits(self) -> u32 {
        self.load(Field::Third) ^ self.address() as u32
    }

    /// `None` if the block is idle, or its header is damaged.
    #[inline(always)]
    pub(super) fn label(self) -> Option<Label> {
        let (origin, bits) = (Origin::decode(self.load(Field::First))?, self.state_bits());
        let state = bits.to_ne_bytes()[0];
        let (size, guard) = if bits == state_word(state) { self.size_in(state) } else { None }?;
        Some(Label { origin, serial: self.load(Field::Second), size, guard })
    }

    pub(super) fn remains(self) -> Remains {
        let (origin, bits) = (Origin::decode(self.load(Field::First)), self.state_bits());
        let [state, check, ..] = bits.to_ne_bytes();
        Remains {
            origin: origin.map(|origin| (origin, self.load(Field::Second))),
            size: if check == !state { self.size_in(state) } else { None },
            is_front_guard_whole: bits == state_word(state),
        }
    }

    /// Writes the header, and no guard. A size past the capacity is cut to that.
    #[inline(always)]
    pub(super) fn set_header(self, Label { origin, serial, size, guard }: Label) {
        let slack = self.capacity.saturating_sub(size);
        self.store(Field::First, origin.encode());
        self.store(Field::Second, serial);
        // SAFETY: both words are aligned, and are no user's.
        unsafe {
            let state = (slack.min(LONG_SLACK) as u8) << 2 | guard.0;
            self.word(Field::Third).write_volatile(state_word(state));
            if slack >= LONG_SLACK {
                self.byte(self.capacity).cast().write_volatile(STRONG.encode(slack as u32));
            }
        }
    }

    /// Where the guard behind so many bytes ends. It is aligned.
    #[inline(always)]
    fn guard_end(self, size: usize) -> usize {
        (self.capacity + GUARD_BYTES)
            .min((size + WORD_BYTES - 1 + MAX_GUARD_BYTES) & !(WORD_BYTES - 1))
    }

    /// Where a sealed value's zeros end.
    fn zeros_end(self, size: usize) -> usize {
        size.next_multiple_of(UNIT_BYTES).min(self.capacity).min(self.guard_end(size))
    }

    /// Writes the header and the guard. No unit of the block is sealed.
    #[inline(always)]
    pub(super) fn set_label(self, label: Label) {
        let size = label.size.min(self.capacity);
        self.set_header(Label { size, ..label });
        let (mut at, end) = (size, self.guard_end(size));
        // SAFETY: these bytes are behind the owner's, and inside the block's memory.
        unsafe {
            if label.guard == Guard::SEALED {
                at = self.zeros_end(size);
                fill(self.byte(size), at - size, 0);
            }
            while !at.is_multiple_of(WORD_BYTES) {
                self.byte(at).write_volatile(GUARD_BYTE);
                at += 1;
            }
            while at < end {
                self.byte(at).cast().write_volatile(GUARD_WORD);
                at += WORD_BYTES;
            }
        }
    }

    /// The label is the block's own.
    pub(super) fn has_run_over(self, Label { size, guard, .. }: Label) -> bool {
        match guard {
            Guard::ON => !self.is_guard_whole(size, size),
            Guard::SEALED => {
                let end = self.zeros_end(size);
                // SAFETY: `set_label` wrote these bytes.
                !(unsafe { is_filled(self.byte(size), end - size, 0) }
                    && self.is_guard_whole(size, end))
            }
            _ => false,
        }
    }

    /// The origin of a block with a whole header and a whole, plain guard.
    #[inline(always)]
    pub(super) fn origin_if_sound(self) -> Option<Origin> {
        let Label { origin, size, guard, .. } = self.label()?;
        if guard == Guard::ON && self.is_guard_whole(size, size) { Some(origin) } else { None }
    }

    /// Checks the guard behind `size` bytes from the byte `at` on.
    #[inline(always)]
    fn is_guard_whole(self, size: usize, mut at: usize) -> bool {
        let end = self.guard_end(size);
        // SAFETY: `set_label` wrote these bytes.
        unsafe {
            while !at.is_multiple_of(WORD_BYTES) {
                if self.byte(at).read_volatile() != GUARD_BYTE {
                    return false;
                }
                at += 1;
            }
            while at < end {
                if self.byte(at).cast::<u32>().read_volatile() != GUARD_WORD {
                    return false;
                }
                at += WORD_BYTES;
            }
        }
        true
    }

    #[inline(always)]
    pub(super) fn is_idle(self) -> bool {
        self.load(Field::First) == IDLE
    }

    #[inline(always)]
    pub(super) fn set_idle(self) {
        self.store(Field::First, IDLE);
    }

    /// Makes a live block idle, on its way to being free.
    #[inline(always)]
    pub(super) fn set_freed(self, Origins { taken, freed }: Origins) {
        self.set_idle();
        self.store(Field::Second, taken.encode());
        self.store(Field::Third, freed.encode());
    }

    /// Those of a freed block, if both are whole.
    pub(super) fn origins(self) -> Option<Origins> {
        let freed = match self.load(Field::Third) {
            UNWATCHED => Origin::UNKNOWN,
            bits => Origin::decode(bits).filter(|it| !it.is_line())?,
        };
        Some(Origins { taken: Origin::decode(self.load(Field::Second))?, freed })
    }

    /// For a block that holds no pattern, or not any more.
    #[inline(always)]
    pub(super) fn stop_watching(self) {
        self.store(Field::Third, UNWATCHED);
    }

    /// Writes the pattern from the byte `kept` on.
    ///
    /// # Safety
    ///
    /// The owner gives those bytes up, and no guard among them is on.
    #[inline(always)]
    pub(super) unsafe fn fill_from(self, kept: usize) {
        if let Some(bytes) = self.capacity.checked_sub(kept) {
            // SAFETY: they are inside the block.
            unsafe { fill(self.byte(kept), bytes, FREED_BYTE) };
        }
    }

    /// Whether these bytes of a freed block have changed.
    ///
    /// # Safety
    ///
    /// The block has no owner, and was filled when it was freed.
    #[inline(always)]
    pub(super) unsafe fn was_written(self, bytes: Range<usize>) -> bool {
        let end = bytes.end.min(self.capacity);
        // SAFETY: the bytes are inside the block, and the header says whether they hold the pattern.
        bytes.start < end
            && self.load(Field::Third) != UNWATCHED
            && !unsafe { is_filled(self.byte(bytes.start), end - bytes.start, FREED_BYTE) }
    }
}
