//! The default code for sealed values: an extended Hamming code that fits a unit's tag.
//!
//! The words are XORed together twice: straight, and turned by one more bit a word. A flip changes
//! one bit of each sum. Its place in the first names the bit, and the turn between the two names
//! the word.
//!
//! ```text
//! bit   13  12 ..... 8  7  6 ... 2  0
//!        T  straight    Q  turned   P
//! ```
//!
//! `P` is the parity. `Q` makes every flip change an odd number of check bits, so two flips never
//! look like one. `T` is the parity of the bits whose place is 3 modulo 4, so three adjacent flips
//! never do. Every flip changes both `P` and the high byte, which no burst in a tag can.

#![forbid(unsafe_code)]

use super::{
    code::{Code, Diagnosis, Mismatch},
    tag::{PREFIX, SEALED, at_most_one_bit},
};

/// Corrects one flip in a unit, and notices two, or three that are adjacent.
pub enum Hamming {}

/// The check bits that follow the parity. With `P` alone, three flips at the places 1, 2 and 3 would
/// pass for a flip of `P`. These stand for the places of a triple that would leave the unit.
const PARITY: u32 = 0b11_1110_1000_0001;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Sums {
    straight: u32,
    turned: u32,
}

impl Sums {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn add(self, word: u32) -> Self {
        let word = u32::from_le(word);
        Self { straight: self.straight ^ word, turned: self.turned.rotate_left(1) ^ word }
    }

    /// Eight words a round, written out so that it stays unrolled when built for size.
    #[cfg(not(target_pointer_width = "64"))]
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn of_rounds(rounds: &[[u32; 8]]) -> Self {
        let mut sums = Self::default();
        for &[a, b, c, d, e, f, g, h] in rounds {
            sums = sums.add(a).add(b).add(c).add(d).in_step().add(e).add(f).add(g).add(h).in_step();
        }
        sums
    }

    /// Left alone, LLVM for Arm finishes one sum before it starts the other, and spills every word.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn in_step(self) -> Self {
        let (straight, turned) = crate::platform::barrier::in_registers(self.straight, self.turned);
        Self { straight, turned }
    }

    /// The same sums in independent lanes, which a PC's vector registers take at once.
    #[cfg(target_pointer_width = "64")]
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn of_rounds(rounds: &[[u32; 8]]) -> Self {
        let (mut straight, mut turned) = ([0u32; 8], [0u32; 8]);
        for round in rounds {
            let round = round.map(u32::from_le);
            straight = core::array::from_fn(|lane| straight[lane] ^ round[lane]);
            turned = core::array::from_fn(|lane| turned[lane].rotate_left(8) ^ round[lane]);
        }
        Self {
            straight: straight.into_iter().fold(0, |sum, lane| sum ^ lane),
            turned: turned.into_iter().fold(0, |sum, lane| sum.rotate_left(1) ^ lane),
        }
    }
}

/// Bit `2^i` of the result is bit `i` of the XOR of the places of the set bits. Bit 0 is their parity.
#[cfg_attr(not(debug_assertions), inline(always))]
fn fold(mut bits: u32) -> u32 {
    // Afterwards, bit `i` is the parity of the bits whose place has all the ones of `i`.
    bits ^= (bits >> 1) & 0x5555_5555;
    bits ^= (bits >> 2) & 0x3333_3333;
    bits ^= (bits >> 4) & 0x0F0F_0F0F;
    bits ^= (bits >> 8) & 0x00FF_00FF;
    bits ^ (bits >> 16)
}

/// Gathers bits 1, 2, 8, 4 and 16 of a fold, in that order, with one multiplication.
#[cfg_attr(not(debug_assertions), inline(always))]
fn gather(folded: u32) -> u32 {
    (folded & 0x1_0116).wrapping_mul((1 << 26) | (1 << 21) | (1 << 15)) >> 27
}

/// The place that five gathered bits name.
fn place(gathered: u32) -> u32 {
    (gathered & 0b1_0011) | ((gathered & 0b100) << 1) | ((gathered & 0b1000) >> 1)
}

impl Code for Hamming {
    const HAS_CHECK_WORD: bool = false;
    const IGNORES_TRAILING_ZEROS: bool = true;

    #[inline(never)]
    fn check_bits(words: &[u32]) -> u32 {
        let (rounds, rest) = words.as_chunks();
        let sums =
            rest.iter().fold(Sums::of_rounds(rounds), |sums, &word| sums.add(word).in_step());
        let folded = fold(sums.straight);
        let turned = gather(fold(sums.turned.rotate_right(words.len() as u32)));
        let (straight, t) = (gather(folded), (folded >> 3) & 1);
        // Bit `n` of the constant is the parity of `n`.
        let q = ((0x9669_6996 >> (straight ^ turned)) ^ t) & 1;
        let places = t << 13 | straight << 8 | q << 7 | turned << 2;
        u32::from(SEALED) ^ places ^ ((folded & 1) * PARITY)
    }

    #[inline]
    fn diagnose(Mismatch { computed, stored }: Mismatch, words: usize) -> Diagnosis {
        let difference = computed ^ stored;
        if at_most_one_bit(difference as u16) {
            return Diagnosis::CheckBits;
        }
        let places = difference ^ PARITY;
        let bit = place(places >> 8);
        let word = (!place(places >> 2).wrapping_sub(bit) & 31) as usize;
        let is_one_flip = places & (u32::from(PREFIX) | 1) == 0
            && places.count_ones().is_multiple_of(2)
            && (places >> 13 == 1) == (bit % 4 == 3);
        if is_one_flip && word < words {
            Diagnosis::Data { bit: 32 * word + bit as usize, error: 1 }
        } else {
            Diagnosis::PastRepair
        }
    }

    #[inline]
    fn undo(damaged: u8, _: i32) -> Option<u8> {
        Some(damaged ^ 1)
    }
}

#[cfg(test)]
mod tests {
    extern crate std;
    use std::vec::Vec;

    use super::*;
    use crate::ecc::{
        burst::is_burst,
        code::{UNIT_WORDS, sample},
        tag::{COUNTED, is_counted},
    };

    fn diagnose(difference: u32, words: usize) -> Diagnosis {
        Hamming::diagnose(Mismatch { computed: difference, stored: 0 }, words)
    }

    /// How a flip of each bit changes the tag.
    fn single_flips(data: &[u32]) -> Vec<u32> {
        let after_flip = |bit: usize| {
            let mut flipped = data.to_vec();
            flipped[bit / 32] ^= (1u32 << (bit % 32)).to_le();
            let tag = Hamming::check_bits(&flipped);
            assert!(is_counted(tag as u16 ^ COUNTED), "it has the form of a sealed tag");
            tag ^ Hamming::check_bits(data)
        };
        (0..32 * data.len()).map(after_flip).collect()
    }

    #[test]
    fn every_flip_is_located_and_every_pair_is_noticed_at_every_length() {
        let of_zeros = single_flips(&[0; UNIT_WORDS]);
        for words in 1..=UNIT_WORDS {
            let mut flips = single_flips(&Vec::from_iter(sample(words)));
            // The code is linear: a flip changes the tag alike whatever the data, and pairs XOR.
            assert_eq!(flips, of_zeros[..32 * words]);
            flips.extend((0..16).map(|bit| 1 << bit));
            for (bit, &first) in flips.iter().enumerate() {
                let in_data = (bit < 32 * words).then_some(Diagnosis::Data { bit, error: 1 });
                assert_eq!(diagnose(first, words), in_data.unwrap_or(Diagnosis::CheckBits));
                for &second in &flips[..bit] {
                    assert_eq!(diagnose(first ^ second, words), Diagnosis::PastRepair);
                }
            }
        }
    }

    #[test]
    fn three_adjacent_flips_are_noticed() {
        for three in single_flips(&[0; UNIT_WORDS]).windows(3) {
            assert_eq!(diagnose(three[0] ^ three[1] ^ three[2], UNIT_WORDS), Diagnosis::PastRepair);
        }
    }

    #[test]
    fn no_burst_in_a_tag_changes_the_value() {
        for burst in (1..1 << 16).filter(|&bits| is_burst(bits)) {
            assert!(!matches!(diagnose(burst, UNIT_WORDS), Diagnosis::Data { .. }));
        }
    }

    #[test]
    fn rounds_give_the_sums_of_single_words() {
        let data = Vec::from_iter(sample(UNIT_WORDS));
        let one_by_one = data.iter().fold(Sums::default(), |sums, &word| sums.add(word));
        assert_eq!(Sums::of_rounds(data.as_chunks().0), one_by_one);
    }
}
