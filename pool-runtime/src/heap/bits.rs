//! Finding a word's highest and lowest set bit.
//!
//! Cores like the Cortex-M0 and RV32IMC have no instruction for it, and the compiler's stand-in takes
//! some 25. Small tables take about 8.

#![forbid(unsafe_code)]

const COUNTS_ZEROS_QUICKLY: bool = cfg!(any(
    thumb2,
    target_arch = "aarch64",
    target_arch = "x86",
    target_arch = "x86_64",
    target_feature = "zbb"
));

/// Shifts `value` right until it is below 16. Returns what is left, and how far it was shifted.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) const fn shift_below_16(value: u32) -> (u32, u32) {
    if COUNTS_ZEROS_QUICKLY { shift_by_counting(value) } else { shift_by_table(value) }
}

#[inline]
const fn shift_by_counting(value: u32) -> (u32, u32) {
    let shift = 28u32.wrapping_sub((value | 8).leading_zeros());
    (value >> shift, shift)
}

#[cfg_attr(not(debug_assertions), inline(always))]
const fn shift_by_table(mut value: u32) -> (u32, u32) {
    const WIDTHS: &[u8; 16] = &[0, 1, 2, 2, 3, 3, 3, 3, 4, 4, 4, 4, 4, 4, 4, 4];
    if value < 16 {
        return (value, 0);
    }
    let mut shift = 0u32;
    while value >= 256 {
        (value, shift) = (value >> 4, shift.wrapping_add(4));
    }
    let rest = WIDTHS[value as usize >> 4] as u32;
    (value >> (rest % 32), shift.wrapping_add(rest))
}

/// The place of the lowest set bit of `bits`, which is not 0.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) const fn lowest_set_bit(bits: u32) -> u32 {
    if COUNTS_ZEROS_QUICKLY { bits.trailing_zeros() } else { lowest_by_table(bits) }
}

#[cfg_attr(not(debug_assertions), inline(always))]
const fn lowest_by_table(bits: u32) -> u32 {
    /// A de Bruijn sequence: each shift of it starts with other five bits.
    const SEQUENCE: u32 = 0x077C_B531;
    const PLACES: &[u8; 32] = &{
        let (mut places, mut place) = ([0; 32], 0);
        while place < 32 {
            places[(SEQUENCE << place) as usize >> 27] = place;
            place += 1;
        }
        places
    };
    PLACES[(bits & bits.wrapping_neg()).wrapping_mul(SEQUENCE) as usize >> 27] as u32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tables_agree_with_counting() {
        for value in (0..32).flat_map(|shift| (1..1_024u32).map(move |it| it.rotate_left(shift))) {
            assert_eq!(shift_by_table(value), shift_by_counting(value));
            assert_eq!(lowest_by_table(value), value.trailing_zeros());
        }
    }
}
