//! The code for sealed values: one extended Hamming code over up to 32 words.
//!
//! The words are XORed together twice: straight, and turned by one more bit a word. A flip changes
//! one bit of each sum. Its place in the first names the bit, and the turn between the two names
//! the word. The check bits are those two places, the parity `P` twice, and a bit `Q` that makes
//! every single flip change an odd number of them, so that two flips never look like one.

use super::tag::{PARITY, PREFIX, SEALED, at_most_one_bit};

pub(crate) const UNIT_BYTES: usize = 128;
pub(crate) const UNIT_WORDS: usize = UNIT_BYTES / 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Diagnosis {
    TagFlip,
    DataFlip { word: usize, bit: u32 },
    PastRepair,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Sums {
    straight: u32,
    turned: u32,
}

impl Sums {
    #[inline(always)]
    fn add(self, word: u32) -> Self {
        Self { straight: self.straight ^ word, turned: self.turned.rotate_left(1) ^ word }
    }

    /// Eight words a round, written out so that it stays unrolled when built for size.
    #[cfg(not(target_pointer_width = "64"))]
    #[inline(always)]
    fn of_rounds(rounds: &[[u32; 8]]) -> Self {
        let mut sums = Self::default();
        for &[a, b, c, d, e, f, g, h] in rounds {
            sums = sums.add(a).add(b).add(c).add(d).settled().add(e).add(f).add(g).add(h).settled();
        }
        sums
    }

    /// Left alone, LLVM for Arm finishes one sum before it starts the other, and spills every word.
    #[cfg(not(target_pointer_width = "64"))]
    #[inline(always)]
    fn settled(self) -> Self {
        let (straight, turned) = crate::barrier::in_registers(self.straight, self.turned);
        Self { straight, turned }
    }

    /// The same sums in independent lanes, which a PC's vector registers take at once.
    #[cfg(target_pointer_width = "64")]
    #[inline(always)]
    fn of_rounds(rounds: &[[u32; 8]]) -> Self {
        let (mut straight, mut turned) = ([0u32; 8], [0u32; 8]);
        for round in rounds {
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
#[inline(always)]
fn fold(mut bits: u32) -> u32 {
    // Afterwards, bit `i` is the parity of the bits whose place has all the ones of `i`.
    bits ^= (bits >> 1) & 0x5555_5555;
    bits ^= (bits >> 2) & 0x3333_3333;
    bits ^= (bits >> 4) & 0x0F0F_0F0F;
    bits ^= (bits >> 8) & 0x00FF_00FF;
    bits ^ (bits >> 16)
}

/// Gathers bits 1, 2, 8, 4 and 16 of a fold, in that order, with one multiplication.
#[inline(always)]
fn gather(folded: u32) -> u32 {
    (folded & 0x1_0116).wrapping_mul((1 << 26) | (1 << 21) | (1 << 15)) >> 27
}

/// The place that five gathered bits name.
fn place(gathered: u16) -> u32 {
    u32::from((gathered & 0b1_0011) | ((gathered & 0b100) << 1) | ((gathered & 0b1000) >> 1))
}

/// The tag that seals these words.
#[inline(never)]
pub(crate) fn tag_of(words: &[u32]) -> u16 {
    let (rounds, rest) = words.as_chunks();
    let sums = rest.iter().fold(Sums::of_rounds(rounds), |sums, &word| sums.add(word));
    let folded = fold(sums.straight);
    let (straight, turned) = (gather(folded), gather(fold(sums.turned)));
    // Bit `n` of the constant is the parity of `n`.
    let odd = ((0x9669_6996 >> (straight ^ turned)) ^ folded) & 1;
    let parity = (folded & 1) * u32::from(PARITY);
    SEALED ^ (straight | (turned << 5) | (odd << 10) | parity) as u16
}

/// What happened to a unit of `words` words whose tag is off by `difference`.
pub(crate) fn diagnose(difference: u16, words: usize) -> Diagnosis {
    if at_most_one_bit(difference) {
        return Diagnosis::TagFlip;
    }
    let bit = place(difference);
    let turn = place(difference >> 5).wrapping_sub(bit) & 31;
    match words.checked_sub(turn as usize + 1) {
        Some(word) if difference & PREFIX == PARITY && difference.count_ones() % 2 == 1 => {
            Diagnosis::DataFlip { word, bit }
        }
        _ => Diagnosis::PastRepair,
    }
}

#[cfg(test)]
mod tests {
    extern crate std;
    use std::vec::Vec;

    use super::*;

    fn sample(words: usize) -> Vec<u32> {
        (1..=words as u32).map(|i| i.wrapping_mul(0x9E37_79B1).rotate_left(i * 7)).collect()
    }

    /// How each single flip changes the tag, with what it should be diagnosed as.
    fn single_flips(data: &[u32]) -> Vec<(u16, Diagnosis)> {
        let in_data = (0..data.len()).flat_map(|word| (0..32).map(move |bit| (word, bit)));
        let in_data = in_data.map(|(word, bit)| {
            let mut flipped = data.to_vec();
            flipped[word] ^= 1 << bit;
            (tag_of(&flipped) ^ tag_of(data), Diagnosis::DataFlip { word, bit })
        });
        in_data.chain((0..16).map(|bit| (1 << bit, Diagnosis::TagFlip))).collect()
    }

    #[test]
    fn every_flip_is_located_and_every_pair_is_noticed_at_every_length() {
        for words in 1..=UNIT_WORDS {
            let flips = single_flips(&sample(words));
            // The code is linear: a flip changes the tag alike whatever the data, and pairs XOR.
            assert_eq!(flips, single_flips(&std::vec![0; words]));
            for (i, &(first, diagnosis)) in flips.iter().enumerate() {
                assert_ne!(first, 0);
                assert_eq!(diagnose(first, words), diagnosis);
                for &(second, _) in &flips[..i] {
                    assert_ne!(first, second);
                    assert_eq!(diagnose(first ^ second, words), Diagnosis::PastRepair);
                }
            }
        }
    }

    #[test]
    fn rounds_give_the_sums_of_single_words() {
        let data = sample(UNIT_WORDS);
        let one_by_one = data.iter().fold(Sums::default(), |sums, &word| sums.add(word));
        assert_eq!(Sums::of_rounds(data.as_chunks().0), one_by_one);
    }
}
