//! The code for bookkeeping words: a value is stored times a constant.
//!
//! Multiplying by the inverse gives the value back, and turns any word that is off by one, two or
//! three powers of two into a number above [`MAX`]. So one comparison checks both the code and the
//! value's bound. A flip is an error of one power of two, and stays one when codewords are added to
//! it, so counts can be stepped unchecked.

const MULTIPLIER: u32 = 555;
const INVERSE: u32 = inverse(MULTIPLIER);

/// The largest value that keeps the code's distance of 4.
pub(crate) const MAX: u32 = (1 << 22) - 1;

/// The inverse of an odd number modulo 2^32. Each of Newton's steps doubles the correct bits.
pub(crate) const fn inverse(odd: u32) -> u32 {
    let mut guess = odd.wrapping_mul(3) ^ 2;
    let mut correct_bits = 5;
    while correct_bits < u32::BITS {
        guess = guess.wrapping_mul(2u32.wrapping_sub(odd.wrapping_mul(guess)));
        correct_bits *= 2;
    }
    guess
}

#[inline(always)]
pub(crate) const fn encode(value: u32) -> u32 {
    value.wrapping_mul(MULTIPLIER)
}

#[inline(always)]
pub(crate) const fn decode(word: u32) -> u32 {
    word.wrapping_mul(INVERSE)
}

/// The value up to `max` whose codeword is one power of two away from `word`, if there is one.
#[inline(never)]
pub(crate) fn correct(word: u32, max: u32) -> Option<u32> {
    let decoded = decode(word);
    let mut error = INVERSE;
    while error != 0 {
        let nearest = decoded.wrapping_add(error).min(decoded.wrapping_sub(error));
        if nearest <= max {
            return Some(nearest);
        }
        error <<= 1;
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many errors of up to three signed powers of two turn one value into another. The code
    /// is linear, so this covers every value and every one, two and three flips.
    fn undetected_errors(multiplier: u32, max: u32) -> usize {
        let terms = || (0..32).flat_map(|k| [1u32 << k, (1u32 << k).wrapping_neg()]).chain([0]);
        terms()
            .flat_map(|a| terms().flat_map(move |b| terms().map(move |c| (a, b, c))))
            .map(|(a, b, c)| a.wrapping_add(b).wrapping_add(c).wrapping_mul(inverse(multiplier)))
            .filter(|&shift| shift != 0 && shift.min(shift.wrapping_neg()) <= max)
            .count()
    }

    #[test]
    fn distance_is_four_over_every_value() {
        assert_eq!(undetected_errors(MULTIPLIER, MAX), 0);
    }

    #[test]
    fn a_weaker_code_fails_the_same_test() {
        assert_ne!(undetected_errors(557, MAX), 0);
        assert_ne!(undetected_errors(MULTIPLIER, 2 * MAX), 0);
    }

    #[test]
    fn one_flip_is_corrected_and_two_never_give_another_value() {
        for value in (0..=MAX).step_by(40_009).chain([1, 65_535, MAX]) {
            for first in 0..32 {
                let once = encode(value) ^ (1 << first);
                assert!(decode(once) > MAX);
                assert_eq!(correct(once, MAX), Some(value));
                for second in 0..first {
                    let twice = once ^ (1 << second);
                    assert!(decode(twice) > MAX);
                    assert!(correct(twice, MAX).is_none_or(|found| found == value));
                }
            }
        }
    }

    #[test]
    fn a_flip_is_still_corrected_after_stepping() {
        for bit in 0..32 {
            let stepped = (encode(7) ^ (1 << bit)).wrapping_add(encode(1_000));
            assert_eq!(correct(stepped, MAX), Some(1_007));
        }
    }
}
