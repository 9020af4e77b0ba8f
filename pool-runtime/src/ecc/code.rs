//! What the codes for sealed values have in common.

#![forbid(unsafe_code)]
#![allow(unreachable_pub, missing_docs, reason = "only the macro's expansion names a code")]

pub(crate) const UNIT_BYTES: usize = 128;
pub(crate) const UNIT_WORDS: usize = UNIT_BYTES / 4;

/// A unit's check bits, where they disagree with its bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mismatch {
    pub(crate) computed: u32,
    pub(crate) stored: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Diagnosis {
    /// Only the check bits are wrong.
    CheckBits,
    /// The eight bits from `bit` on are off by `error`, which [`Code::undo`] takes.
    Data {
        bit: usize,
        error: i32,
    },
    PastRepair,
}

/// A code over a unit of up to 32 words, whose bits are numbered from the first byte's lowest.
pub trait Code: 'static {
    /// Whether the check bits are a word of their own, rather than the unit's tag.
    const HAS_CHECK_WORD: bool;
    /// Whether zeros at the end of a unit leave its check bits as they are.
    const IGNORES_TRAILING_ZEROS: bool;

    fn check_bits(words: &[u32]) -> u32;

    /// What happened to a unit of so many words. It may be slow, so it is called outside the lock.
    fn diagnose(mismatch: Mismatch, words: usize) -> Diagnosis;

    /// What eight damaged bits were, unless they cannot have that error.
    fn undo(damaged: u8, error: i32) -> Option<u8>;
}

#[cfg(test)]
pub(super) fn sample(words: usize) -> impl Iterator<Item = u32> {
    (1..=words as u32).map(|i| i.wrapping_mul(0x9E37_79B1).rotate_left(i * 7))
}
