//! The code for bookkeeping words: a value is stored times a constant.
//!
//! Multiplying by the inverse gives the value back, and turns any word that is off by one, two or
//! three powers of two into a number above [`MAX`]. So one comparison checks both the code and the
//! value's bound. A flip is an error of one power of two, and stays one when codewords are added to
//! it, so counts can be stepped unchecked.

#[derive(Clone, Copy)]
pub(crate) struct Code {
    multiplier: u32,
    inverse: u32,
}

/// Keeps a distance of 4 up to [`MAX`], further than any other multiplier.
pub(crate) const WIDE: Code = Code::new(555);
pub(crate) const MAX: u32 = (1 << 22) - 1;

/// For words that lie next to a user's data. `WIDE` puts small values in the low bits, where an
/// overrun of one byte often looks like a flip of another codeword. This one, found by search,
/// scatters them, and never mistakes an overwritten byte for a flip up to [`SCATTERED_MAX`].
pub(crate) const SCATTERED: Code = Code::new(0xB809_79FB);
pub(crate) const SCATTERED_MAX: u32 = 900_000;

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

impl Code {
    const fn new(multiplier: u32) -> Self {
        Self { multiplier, inverse: inverse(multiplier) }
    }

    #[inline(always)]
    pub(crate) const fn encode(self, value: u32) -> u32 {
        value.wrapping_mul(self.multiplier)
    }

    #[inline(always)]
    pub(crate) const fn decode(self, word: u32) -> u32 {
        word.wrapping_mul(self.inverse)
    }

    /// The value up to `max` whose codeword is one power of two away from `word`, if there is one.
    #[inline(never)]
    pub(crate) fn correct(self, word: u32, max: u32) -> Option<u32> {
        let decoded = self.decode(word);
        let mut error = self.inverse;
        while error != 0 {
            let nearest = decoded.wrapping_add(error).min(decoded.wrapping_sub(error));
            if nearest <= max {
                return Some(nearest);
            }
            error <<= 1;
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn flips() -> impl Iterator<Item = u32> {
        (0..32).flat_map(|k| [1u32 << k, (1u32 << k).wrapping_neg()]).chain([0])
    }

    /// Whether one of `errors`, with or without a further flip, turns one value into another. The
    /// code is linear, so this covers every value.
    fn confuses(code: Code, max: u32, errors: impl Iterator<Item = u32>) -> bool {
        let mut shifts =
            errors.flat_map(|error| flips().map(move |flip| code.decode(error.wrapping_add(flip))));
        shifts.any(|shift| shift != 0 && shift.min(shift.wrapping_neg()) <= max)
    }

    fn two_flips() -> impl Iterator<Item = u32> {
        flips().flat_map(|first| flips().map(move |second| first.wrapping_add(second)))
    }

    fn overwritten_bytes() -> impl Iterator<Item = u32> {
        (0..4).flat_map(|byte| {
            (-255i32..=255).map(move |change| change.cast_unsigned() << (8 * byte))
        })
    }

    #[test]
    fn distance_is_four_over_every_value() {
        assert!(!confuses(WIDE, MAX, two_flips()));
        assert!(!confuses(SCATTERED, SCATTERED_MAX, two_flips()));
    }

    #[test]
    fn an_overwritten_byte_is_never_a_flip_of_another_scattered_value() {
        assert!(!confuses(SCATTERED, SCATTERED_MAX, overwritten_bytes()));
    }

    #[test]
    fn weaker_codes_fail_the_same_tests() {
        assert!(confuses(Code::new(557), MAX, two_flips()));
        assert!(confuses(WIDE, 2 * MAX, two_flips()));
        assert!(confuses(WIDE, 1_000, overwritten_bytes()));
    }

    #[test]
    fn one_flip_is_corrected_and_two_never_give_another_value() {
        for (code, max) in [(WIDE, MAX), (SCATTERED, SCATTERED_MAX)] {
            for value in (0..=max).step_by(40_009).chain([1, 65_535, max]) {
                for first in 0..32 {
                    let once = code.encode(value) ^ (1 << first);
                    assert!(code.decode(once) > max);
                    assert_eq!(code.correct(once, max), Some(value));
                    for twice in (0..first).map(|second| once ^ (1 << second)) {
                        assert!(code.decode(twice) > max);
                        assert!(code.correct(twice, max).is_none_or(|found| found == value));
                    }
                }
            }
        }
    }

    #[test]
    fn a_flip_is_still_corrected_after_stepping() {
        for bit in 0..32 {
            let stepped = (WIDE.encode(7) ^ (1 << bit)).wrapping_add(WIDE.encode(1_000));
            assert_eq!(WIDE.correct(stepped, MAX), Some(1_007));
        }
    }
}
