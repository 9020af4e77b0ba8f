//! The calls that the shadow model can follow.

/// One step. An index picks a live block, modulo their number.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "the names say it")]
pub enum Operation {
    Alloc { size: usize, align: usize },
    Realloc { index: usize, size: usize, align: usize },
    Free { index: usize },
    FreeInterior { index: usize, offset: usize },
    AllocLargest,
    Trim,
    Scrub { budget_bytes: usize },
}

impl Operation {
    /// Makes a step from four bytes, for fuzzers and seeded tests alike. Small sizes are likelier.
    pub fn from_bytes([kind, a, b, c]: [u8; 4]) -> Self {
        let (index, size) = (usize::from(a), (usize::from(b) * 8 + usize::from(c >> 5)) >> (c % 8));
        let align = 1 << [0, 2, 3, 3, 3, 4, 5, 7][usize::from(kind >> 5)];
        match kind % 32 {
            0..=12 => Self::Alloc { size, align },
            13..=17 => Self::Realloc { index, size, align },
            18..=27 => Self::Free { index },
            28 => Self::FreeInterior { index, offset: size },
            29 if a < 40 => Self::AllocLargest,
            29 => Self::Trim,
            _ => Self::Scrub { budget_bytes: size },
        }
    }
}
