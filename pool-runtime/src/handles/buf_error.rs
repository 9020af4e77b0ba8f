//! Why a buffer was not changed.

#![forbid(unsafe_code)]

use core::{error::Error, fmt};

use crate::AllocError;

/// Why a [`PoolBuf`](crate::PoolBuf) was left as it was.
///
/// `?` turns it into [`AllocError::TooLarge`], so one function can take a buffer and fill it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum BufError {
    /// The bytes do not fit at that end of the buffer.
    NoRoom,
    /// The headroom can be set only while the buffer is empty.
    NotEmpty,
}

impl fmt::Display for BufError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NoRoom => "the buffer has no room for that many bytes",
            Self::NotEmpty => "the headroom can be set only while the buffer is empty",
        })
    }
}

impl Error for BufError {}

impl From<BufError> for AllocError {
    fn from(_: BufError) -> Self {
        Self::TooLarge
    }
}
