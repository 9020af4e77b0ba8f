//! The code of sealed values: for each unit, a residue in a check word and a hash in the tag.
//!
//! A unit of `n` bits is read as one number, and its residue is that number over `2^n`, modulo
//! [`MODULUS`]. A burst adds a small odd number times a power of two. The modulus gives every such
//! error a residue of its own, which no two flips share, so the residue names the error.
//!
//! A word has more values than there are residues, so a few wrong words have the residue of a flip. The
//! hash, which is of the words' sum, tells each of those from that flip.

#![forbid(unsafe_code)]

use super::tag;
use crate::platform::barrier::in_registers;

pub(crate) const UNIT_BYTES: usize = 128;
pub(crate) const UNIT_WORDS: usize = UNIT_BYTES / 4;

/// The inverse of 2^16. The modulus has this form so that dividing by 2^16 is one multiplication.
const OVER_HALF_WORD: u32 = 64_999;
const MODULUS: u32 = (OVER_HALF_WORD << 16) - 1;
/// The inverse of 2^32.
const OVER_WORD: u32 = OVER_HALF_WORD * OVER_HALF_WORD;
/// The hash is the top bits of the sum times this. About one number in 400 passes the test below.
const HASH_FACTOR: u32 = 0xE4C0_ECD9;

/// Cores without atomics are the ones of Arm's that have no long multiplication.
const HAS_LONG_MULTIPLY: bool = !cfg!(all(target_arch = "arm", not(target_has_atomic = "32")));

/// Which damage to a unit is repaired. The rest is reported.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Repairs {
    /// One flipped bit.
    Flips,
    /// Any damage within 8 adjacent bits.
    Bursts,
}

impl Repairs {
    const fn largest_error(self) -> u32 {
        match self {
            Self::Flips => 1,
            Self::Bursts => 0xFF,
        }
    }

    /// Whether that is so of damage that has turned these bits over, of which there is at least one.
    #[inline]
    pub(crate) const fn covers(self, bits: u32) -> bool {
        bits != 0 && bits >> bits.trailing_zeros() <= self.largest_error()
    }
}

/// What a unit's words come to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Seal {
    /// From 1 to the modulus, so that a check word of 0 seals nothing.
    pub(crate) residue: u32,
    sum: u32,
}

impl Seal {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn of(words: &[u32]) -> Self {
        match words.as_chunks() {
            _ if !HAS_LONG_MULTIPLY => by_halves(words),
            ([unit], []) => of_whole_unit(unit),
            _ => by_words(words),
        }
    }

    /// `residue` is from 1 to twice the modulus.
    #[cfg_attr(not(debug_assertions), inline(always))]
    const fn reduced(residue: u64, sum: u32) -> Self {
        let excess = if residue > MODULUS as u64 { MODULUS } else { 0 };
        Self { residue: (residue as u32).wrapping_sub(excess), sum }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) const fn tag(self) -> u16 {
        tag::sealed(self.sum.wrapping_mul(HASH_FACTOR) >> (u32::BITS - tag::HASH_BITS))
    }

    /// What the tag would come to if the byte at `offset` went from `old` to `new`. The residue stays.
    pub(crate) const fn with_byte(self, offset: usize, old: u8, new: u8) -> Self {
        let change = (new as u32).wrapping_sub(old as u32) << (offset % 4 * 8);
        Self { sum: self.sum.wrapping_add(change), ..self }
    }
}

/// A number that is congruent to `residue` over 2^16.
#[cfg_attr(not(debug_assertions), inline(always))]
const fn over_half_word(residue: u64) -> u64 {
    (residue >> 16) + (residue as u16 as u32 * OVER_HALF_WORD) as u64
}

/// The residue and the sum of the words so far. The residue starts as the modulus, so it is never 0.
#[derive(Clone, Copy)]
struct Running {
    residue: u64,
    sum: u32,
}

impl Running {
    const START: Self = Self { residue: MODULUS as u64, sum: 0 };

    /// One `add` and one `umaal` on Cortex-M4.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn add(self, word: u32) -> Self {
        let word = u32::from_le(word);
        // `umaal` overwrites the word. Left alone, LLVM keeps a copy of it for the sum.
        let (word, sum) = in_registers(word, self.sum.wrapping_add(word));
        let product = u64::from(self.residue as u32) * u64::from(OVER_WORD);
        Self { residue: product + (self.residue >> 32) + u64::from(word), sum }
    }

    /// Written out, so that it stays unrolled when built for size.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn add_four(self, &[a, b, c, d]: &[u32; 4]) -> Self {
        self.add(a).add(b).add(c).add(d)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    const fn finish(self) -> Seal {
        Seal::reduced(over_half_word(over_half_word(self.residue)), self.sum)
    }
}

#[inline(never)]
fn by_words(words: &[u32]) -> Seal {
    let (fours, rest) = words.as_chunks();
    rest.iter()
        .copied()
        .fold(fours.iter().fold(Running::START, Running::add_four), Running::add)
        .finish()
}

/// As `by_words`, with no loop.
#[inline(never)]
fn of_whole_unit(words: &[u32; UNIT_WORDS]) -> Seal {
    let [a, b, c, d, e, f, g, h]: &[[u32; 4]; 8] = bytemuck::cast_ref(words);
    let half = Running::START.add_four(a).add_four(b).add_four(c).add_four(d);
    half.add_four(e).add_four(f).add_four(g).add_four(h).finish()
}

/// As `by_words`, with products of 32 bits.
#[inline(never)]
fn by_halves(words: &[u32]) -> Seal {
    let add = |residue: u32, half| (residue & 0xFFFF) * OVER_HALF_WORD + (residue >> 16) + half;
    let (mut residue, mut sum) = (MODULUS, 0u32);
    for word in words.iter().map(|&word| u32::from_le(word)) {
        residue = add(add(residue, word & 0xFFFF), word >> 16);
        sum = sum.wrapping_add(word);
    }
    Seal::reduced(over_half_word(residue.into()), sum)
}

/// A unit whose words disagree with its check word or its tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Mismatch {
    pub(crate) computed: Seal,
    pub(crate) check_word: u32,
    pub(crate) tag: u16,
    pub(crate) words: u8,
    pub(crate) repairs: Repairs,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Diagnosis {
    /// Only the check word, or only the tag, is wrong.
    CheckBits,
    /// By the residue, the eight bits from `bit` on are too large by `error`. The hash must confirm it.
    Data {
        bit: usize,
        error: i32,
    },
    PastRepair,
}

impl Mismatch {
    pub(crate) fn is_in_check_bits(self) -> bool {
        match (self.computed.residue ^ self.check_word, self.computed.tag() ^ self.tag) {
            (0, in_tag) => self.repairs.covers(in_tag.into()),
            (in_word, 0) => self.repairs.covers(in_word),
            _ => false,
        }
    }

    /// It searches the unit's bits, so it is called outside the lock.
    #[inline(never)]
    pub(crate) fn diagnose(self) -> Diagnosis {
        if self.is_in_check_bits() {
            return Diagnosis::CheckBits;
        } else if self.check_word == 0 {
            // It may be a plain block, whose tag was overwritten.
            return Diagnosis::PastRepair;
        }
        let (computed, stored) = (self.computed.residue, self.check_word);
        let stored = if stored > MODULUS { stored - MODULUS } else { stored };
        let mut residue =
            computed.checked_sub(stored).unwrap_or_else(|| MODULUS - stored + computed);
        let small = 1..=self.repairs.largest_error();
        // Each doubling looks one bit further down for an error that is small.
        for bit in (0..32 * usize::from(self.words)).rev() {
            let rest = MODULUS - residue;
            residue = if residue < rest { 2 * residue } else { residue - rest };
            if small.contains(&residue) {
                return Diagnosis::Data { bit, error: residue.cast_signed() };
            } else if small.contains(&(MODULUS - residue)) {
                return Diagnosis::Data { bit, error: -(MODULUS - residue).cast_signed() };
            }
        }
        Diagnosis::PastRepair
    }
}

#[cfg(test)]
mod tests {
    extern crate std;
    use std::{collections::HashMap, vec::Vec};

    use super::*;

    const M: i64 = MODULUS as i64;

    /// The powers of two, modulo the modulus, for each bit of so many words.
    fn powers(words: usize) -> Vec<i64> {
        core::iter::successors(Some(1), |power| Some(power * 2 % M)).take(32 * words).collect()
    }

    #[test]
    fn all_ways_give_the_value_over_its_width_and_its_sum() {
        for words in 0..=UNIT_WORDS {
            let mixed = (1..=words as u32).map(|i| i.wrapping_mul(0x9E37_79B1).rotate_left(i * 7));
            for data in [mixed.collect(), std::vec![0; words], std::vec![u32::MAX; words]] {
                let values = data.iter().map(|&word| u128::from(u32::from_le(word)));
                let over_word = |so_far, word| (so_far + word) * u128::from(OVER_WORD) % M as u128;
                let residue = values.clone().fold(0, over_word) as u64 + M as u64;
                let expected = Seal::reduced(residue, values.sum::<u128>() as u32);
                assert_eq!([Seal::of(&data), by_words(&data), by_halves(&data)], [expected; 3]);
            }
        }
        assert_eq!((i64::from(OVER_WORD) as u64) * (1 << 32) % M as u64, 1);
        // The most that `by_words` can reach.
        assert!(
            over_half_word(over_half_word(u64::from(OVER_WORD + 1) << 32) | 0xFFFF) + 2 * 65_536
                < 2 * M as u64
        );
    }

    /// The check word counts as the 33rd word. The code is linear, so this covers every value, and
    /// a shorter unit has some of the same errors.
    #[test]
    fn each_burst_has_a_residue_that_no_other_burst_and_no_other_two_flips_have() {
        let powers = powers(UNIT_WORDS + 1);
        let mut bursts = HashMap::new();
        for (bit, power) in powers.iter().enumerate() {
            for error in (-255i64..=255).step_by(2) {
                assert_eq!(bursts.insert((error * power).rem_euclid(M), (bit, error)), None);
            }
        }
        assert!(!bursts.contains_key(&0) && bursts.len() * 10_000 < MODULUS as usize);
        for (high, low) in (0..powers.len()).flat_map(|high| (0..high).map(move |low| (high, low)))
        {
            for (up, down) in [(1, 1), (1, -1), (-1, 1), (-1, -1)] {
                let residue = (up * powers[high] + down * powers[low]).rem_euclid(M);
                assert_ne!(residue, 0);
                if let Some(&burst) = bursts.get(&residue) {
                    assert!(high - low <= 8 && burst == (low, (up << (high - low)) + down));
                }
            }
        }
    }

    /// What is left in the sum after each wrong repair of each change to one word. A change and its
    /// negative are alike.
    fn sums_left_by_wrong_repairs() -> Vec<i64> {
        let (powers, mut left) = (powers(UNIT_WORDS + 1), std::vec![M]);
        let mut over_place = 1;
        for word in 0..UNIT_WORDS {
            for (bit, &power) in powers.iter().enumerate() {
                // The changes to this word that have the residue of this flip.
                let least = (i128::from(power) * over_place % i128::from(M)) as i64;
                let changes = (-2..2).map(|k| least + k * M).filter(|it| it.abs() < 1 << 32);
                let undone = if bit < 32 * UNIT_WORDS { 1 << (bit % 32) } else { 0 };
                let is_the_flip = |change| bit / 32 == word && change == undone;
                left.extend(changes.filter(|&it| !is_the_flip(it)).map(|change| change - undone));
            }
            over_place = over_place * i128::from(OVER_WORD) % i128::from(M);
        }
        left
    }

    #[test]
    fn the_hash_tells_every_wrong_word_from_a_flip() {
        let (left, step) = (sums_left_by_wrong_repairs(), 1u32 << (u32::BITS - tag::HASH_BITS));
        let always_changes_hash = |factor: u32| {
            let products = left.iter().map(|&sum| (sum as u32).wrapping_mul(factor));
            products.into_iter().all(|product| (step..=step.wrapping_neg()).contains(&product))
        };
        assert!(always_changes_hash(HASH_FACTOR) && !always_changes_hash(HASH_FACTOR + 2));
    }
}
