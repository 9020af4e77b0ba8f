//! The 16 bits beside each unit of a pool: its state and, while it is sealed, its check bits.
//!
//! ```text
//! not sealed   0 0 0 0 0  0  0 0  state (8)
//! sealed       1 1 1 P !P Q  position (10)       see `hamming`
//! ```
//!
//! Any two of the four states, and any state and any sealed tag, differ in at least four bits.

/// Never handed out, or a later unit of a block that is not sealed.
pub(crate) const BLANK: u16 = 0x00;
/// On the free list.
pub(crate) const FREE: u16 = 0x0F;
/// Handed out, and not sealed.
pub(crate) const USED: u16 = 0xF0;
/// Damaged past repair and already counted. The block counts as used.
pub(crate) const DEAD: u16 = 0x3C;

/// The tag of a sealed unit of zeros.
pub(crate) const SEALED: u16 = 0b11101 << 11;
/// The bits that follow the parity of a sealed unit.
pub(crate) const PARITY: u16 = 0b00011 << 11;
/// The bits that tell a sealed tag from a state.
pub(crate) const PREFIX: u16 = 0b11111 << 11;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reading {
    /// This state, or one flip away from it.
    State(u16),
    /// Sealed, with at most one flip in the prefix.
    Sealed,
    /// Too far from anything. The unit's bytes may be someone's, and must not be touched.
    Doubtful,
}

#[inline(always)]
pub(crate) const fn at_most_one_bit(bits: u16) -> bool {
    bits & bits.wrapping_sub(1) == 0
}

/// Whether the prefix is within one flip of a sealed one.
#[inline(always)]
pub(crate) const fn is_sealed(tag: u16) -> bool {
    let off_sealed = (tag ^ SEALED) & PREFIX;
    at_most_one_bit(off_sealed) || at_most_one_bit(off_sealed ^ PARITY)
}

#[inline]
pub(crate) fn classify(tag: u16) -> Reading {
    if is_sealed(tag) {
        return Reading::Sealed;
    }
    let nearest = [BLANK, FREE, USED, DEAD].into_iter().find(|state| at_most_one_bit(tag ^ state));
    nearest.map_or(Reading::Doubtful, Reading::State)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_flip_keeps_every_tag_and_two_never_make_another() {
        let states = [BLANK, FREE, USED, DEAD].map(|state| (state, Reading::State(state)));
        let sealed = (0..1 << 11).flat_map(|low| [SEALED | low, (SEALED ^ PARITY) | low]);
        for (tag, meaning) in states.into_iter().chain(sealed.map(|tag| (tag, Reading::Sealed))) {
            assert_eq!(classify(tag), meaning);
            for first in 0..16 {
                assert_eq!(classify(tag ^ (1 << first)), meaning);
                for second in 0..first {
                    let reading = classify(tag ^ (1 << first) ^ (1 << second));
                    assert!(reading == meaning || reading == Reading::Doubtful);
                }
            }
        }
    }
}
