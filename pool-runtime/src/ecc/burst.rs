//! The code of `ecc = burst`: a residue code with a check word of 32 bits.
//!
//! A unit of `n` bits is read as one number, and its check word is that number over `2^n`, modulo
//! [`MODULUS`]. A burst adds a small odd number times a power of two. The modulus gives every such
//! error a residue of its own, which no two flips share, so the residue names the error.

#![forbid(unsafe_code)]

use super::code::{Code, Diagnosis, Mismatch};

/// Corrects any damage within 8 adjacent bits of a unit.
pub enum Burst {}

/// The inverse of 2^16. The modulus has this form so that dividing by 2^16 is one multiplication.
const OVER_HALF_WORD: u32 = 64_999;
const MODULUS: u32 = (OVER_HALF_WORD << 16) - 1;
/// The inverse of 2^32.
const OVER_WORD: u32 = OVER_HALF_WORD * OVER_HALF_WORD;

/// Cores without atomics are the ones of Arm's that have no long multiplication.
const HAS_LONG_MULTIPLY: bool = !cfg!(all(target_arch = "arm", not(target_has_atomic = "32")));

/// Whether the set bits, of which there is at least one, lie within 8 adjacent ones.
#[inline]
pub(crate) const fn is_burst(bits: u32) -> bool {
    bits != 0 && bits >> bits.trailing_zeros() <= 0xFF
}

/// A number that is congruent to `sum` over 2^16.
#[cfg_attr(not(debug_assertions), inline(always))]
const fn over_half_word(sum: u64) -> u64 {
    (sum >> 16) + (sum as u16 as u32 * OVER_HALF_WORD) as u64
}

/// One `umaal` a word on Cortex-M4. The result is below twice the modulus.
#[cfg_attr(not(debug_assertions), inline(always))]
fn residue_by_words(words: &[u32]) -> u64 {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn add(sum: u64, word: u32) -> u64 {
        u64::from(sum as u32) * u64::from(OVER_WORD) + (sum >> 32) + u64::from(u32::from_le(word))
    }
    let ((rounds, rest), mut sum) = (words.as_chunks(), 0);
    // Written out, so that it stays unrolled when built for size.
    for &[a, b, c, d, e, f, g, h] in rounds {
        sum = add(add(add(add(sum, a), b), c), d);
        sum = add(add(add(add(sum, e), f), g), h);
    }
    over_half_word(over_half_word(rest.iter().fold(sum, |sum, &word| add(sum, word))))
}

/// The same residue, with products of 32 bits.
#[cfg_attr(not(debug_assertions), inline(always))]
fn residue_by_halves(words: &[u32]) -> u64 {
    let add = |sum: u32, half: u32| (sum & 0xFFFF) * OVER_HALF_WORD + (sum >> 16) + half;
    let words = words.iter().map(|&word| u32::from_le(word));
    over_half_word(words.fold(0, |sum, word| add(add(sum, word & 0xFFFF), word >> 16)).into())
}

/// From 1 to the modulus, so that a check word of 0 seals nothing.
#[cfg_attr(not(debug_assertions), inline(always))]
const fn reduced(residue: u64) -> u32 {
    match residue {
        0 => MODULUS,
        _ if residue > MODULUS as u64 => (residue - MODULUS as u64) as u32,
        _ => residue as u32,
    }
}

impl Code for Burst {
    const HAS_CHECK_WORD: bool = true;
    const IGNORES_TRAILING_ZEROS: bool = false;

    #[inline(never)]
    fn check_bits(words: &[u32]) -> u32 {
        reduced(if HAS_LONG_MULTIPLY { residue_by_words(words) } else { residue_by_halves(words) })
    }

    #[inline(never)]
    fn diagnose(Mismatch { computed, stored }: Mismatch, words: usize) -> Diagnosis {
        if is_burst(computed ^ stored) {
            return Diagnosis::CheckBits;
        }
        let stored = if stored > MODULUS { stored - MODULUS } else { stored };
        let mut residue =
            computed.checked_sub(stored).unwrap_or_else(|| MODULUS - stored + computed);
        // Each doubling looks one bit further down for an error that is small.
        for bit in (0..32 * words).rev() {
            let rest = MODULUS - residue;
            residue = if residue < rest { 2 * residue } else { residue - rest };
            if (1..=0xFF).contains(&residue) {
                return Diagnosis::Data { bit, error: residue.cast_signed() };
            } else if MODULUS - residue <= 0xFF {
                return Diagnosis::Data { bit, error: -(MODULUS - residue).cast_signed() };
            }
        }
        Diagnosis::PastRepair
    }

    #[inline]
    fn undo(damaged: u8, error: i32) -> Option<u8> {
        u8::try_from(i32::from(damaged) - error).ok()
    }
}

#[cfg(test)]
mod tests {
    extern crate std;
    use std::{collections::HashMap, vec::Vec};

    use super::*;
    use crate::ecc::code::{UNIT_WORDS, sample};

    const M: i64 = MODULUS as i64;

    #[test]
    fn both_ways_give_the_value_over_its_width() {
        for words in 0..=UNIT_WORDS {
            for data in [sample(words).collect(), std::vec![0; words], std::vec![u32::MAX; words]] {
                let over_word =
                    |sum, word| (sum + u128::from(u32::from_le(word))) * u128::from(OVER_WORD);
                let expected = data.iter().fold(0, |sum, &word| over_word(sum, word) % M as u128);
                for residue in [residue_by_words(&data), residue_by_halves(&data)] {
                    assert_eq!(reduced(residue), reduced(expected as u64));
                }
            }
        }
        assert_eq!((i64::from(OVER_WORD) as u64) * (1 << 32) % M as u64, 1);
        // The most that `residue_by_words` can reach.
        assert!(
            over_half_word(over_half_word(u64::from(OVER_WORD + 1) << 32) | 0xFFFF) + 2 * 65_536
                < 2 * M as u64
        );
    }

    /// The check word counts as the 33rd word. The code is linear, so this covers every value, and
    /// a shorter unit has some of the same errors.
    #[test]
    fn each_burst_has_a_residue_that_no_other_burst_and_no_other_two_flips_have() {
        let powers = core::iter::successors(Some(1), |power| Some(power * 2 % M));
        let powers = Vec::from_iter(powers.take(32 * (UNIT_WORDS + 1)));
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
}
