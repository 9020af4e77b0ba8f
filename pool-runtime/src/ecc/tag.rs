//! The 16 bits beside each unit of a pool: its state and, while it is sealed, a hash of its words.
//!
//! ```text
//! bit          15 14  13 ...  2  1  0
//! not sealed    0  0  even (12)  0  0
//! sealed        1  1  odd  (12)  1  1       the hash, and bit 2 to make it odd
//! counted       0  1  odd  (12)  0  1       sealed, and found dead by the scrubber
//! ```
//!
//! Any two states, and any state and any sealed tag, differ in at least four bits. No burst of up
//! to 8 bits covers the whole prefix, or turns the tag of a block with an owner into `FREE`.

#![forbid(unsafe_code)]

/// Never handed out, or a later unit of a block that is not sealed.
pub(crate) const UNUSED: u16 = 0x0000;
/// On the free list.
pub(crate) const FREE: u16 = 0x003C;
/// Handed out, and not sealed.
pub(crate) const USED: u16 = 0x3C00;
/// Damaged past repair and already counted. The block counts as used.
pub(crate) const DEAD: u16 = 0x3300;

/// The tag of a sealed unit whose hash is 0.
pub(crate) const SEALED: u16 = 0xC007;
pub(super) const HASH_BITS: u32 = 11;
/// Turned over in the tag of a unit that the scrubber has counted as dead. The hash stays, as
/// the damage may be to bytes that only the owner knows to be unused.
pub(crate) const COUNTED: u16 = 0x8002;

/// The bits that are set in every sealed tag, and in no state.
const PREFIX: u16 = 0xC002;
/// The bits whose parity is odd in a sealed tag, and even in a state.
const BODY: u16 = 0x3FFC;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reading {
    /// This state, or one flip away from it.
    State(u16),
    /// Sealed, or one flip away from it.
    Sealed,
    /// Too far from anything. The unit's bytes may be someone's, and must not be touched.
    Doubtful,
}

#[inline(always)]
pub(crate) const fn at_most_one_bit(bits: u16) -> bool {
    bits & bits.wrapping_sub(1) == 0
}

#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) const fn sealed(hash: u32) -> u16 {
    let folded = hash ^ (hash >> 4) ^ (hash >> 8);
    // Bit `n + 2` of the constant is the parity of `n`.
    let parity = ((0x6996 << 2) >> (folded & 0xF)) & 4;
    (SEALED as u32 ^ (hash << 3) ^ parity) as u16
}

/// A bit for each way in which `tag` is no sealed one. Bit 2 stands for the parity.
#[cfg_attr(not(debug_assertions), inline(always))]
const fn flaws(tag: u16) -> u16 {
    let mut parity = (tag & BODY) as u32;
    parity ^= parity >> 6;
    parity ^= (parity >> 2) ^ (parity >> 4);
    parity ^= parity >> 1;
    !((tag & PREFIX) | (parity as u16 & 4)) & (PREFIX | 4)
}

/// Whether it is within one flip of a sealed tag.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) const fn is_sealed(tag: u16) -> bool {
    at_most_one_bit(flaws(tag))
}

#[inline]
pub(crate) const fn is_counted(tag: u16) -> bool {
    tag & PREFIX == PREFIX ^ COUNTED && flaws(tag) == COUNTED
}

/// Whether no call writes a tag of this form.
#[inline]
pub(crate) const fn is_malformed(tag: u16) -> bool {
    !matches!(tag, UNUSED | FREE | USED | DEAD) && flaws(tag) != 0 && !is_counted(tag)
}

#[inline]
pub(crate) fn classify(tag: u16) -> Reading {
    if is_sealed(tag) {
        return Reading::Sealed;
    }
    let mut states: &[u16] = &[UNUSED, FREE, USED, DEAD];
    while let [state, others @ ..] = states {
        if at_most_one_bit(tag ^ *state) {
            return Reading::State(*state);
        }
        states = others;
    }
    Reading::Doubtful
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ecc::seal::Repairs;

    fn sealed_tags() -> impl Iterator<Item = u16> {
        (0..=u16::MAX).filter(|tag| tag & PREFIX == PREFIX && (tag & BODY).count_ones() % 2 == 1)
    }

    fn bursts() -> impl Iterator<Item = u16> {
        (1..=u16::MAX).filter(|&bits| Repairs::Bursts.covers(bits.into()))
    }

    #[test]
    fn each_hash_has_a_sealed_tag_of_its_own() {
        assert!((0..1 << HASH_BITS).map(sealed).eq(sealed_tags().filter(|tag| tag & 1 == 1)));
    }

    #[test]
    fn one_flip_keeps_every_tag_and_two_never_make_another() {
        let states = [UNUSED, FREE, USED, DEAD].map(|state| (state, Reading::State(state)));
        for (tag, meaning) in
            states.into_iter().chain(sealed_tags().map(|tag| (tag, Reading::Sealed)))
        {
            assert_eq!(classify(tag), meaning);
            for first in 0..16 {
                assert_eq!(classify(tag ^ (1 << first)), meaning);
                assert!(!is_counted(tag ^ (1 << first)));
                for second in 0..first {
                    let reading = classify(tag ^ (1 << first) ^ (1 << second));
                    assert!(reading == meaning || reading == Reading::Doubtful);
                }
            }
        }
    }

    #[test]
    fn no_burst_frees_a_block_or_hides_a_sealed_one() {
        for burst in bursts() {
            assert!([USED, DEAD].iter().all(|tag| classify(tag ^ burst) != Reading::State(FREE)));
            assert!(sealed_tags().all(|tag| tag ^ burst != FREE && !is_counted(tag ^ burst)));
            assert!(sealed_tags().all(|tag| ![UNUSED, USED, DEAD].contains(&(tag ^ burst))));
        }
        assert!(sealed_tags().all(|tag| is_counted(tag ^ COUNTED)));
    }
}
