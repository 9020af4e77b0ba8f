//! The traits through which other code reads and fills a buffer.

#![forbid(unsafe_code)]

use core::fmt;

use crate::{PoolBuf, PoolSet, SharedBuf};

macro_rules! forward_to_bytes {
    ($buffer:ident) => {
        impl<S: PoolSet> fmt::Debug for $buffer<S> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                <[u8]>::fmt(self, f)
            }
        }

        #[cfg(feature = "defmt")]
        impl<S: PoolSet> defmt::Format for $buffer<S> {
            fn format(&self, f: defmt::Formatter<'_>) {
                defmt::write!(f, "{=[u8]}", &**self);
            }
        }

        impl<S: PoolSet> PartialEq for $buffer<S> {
            fn eq(&self, other: &Self) -> bool {
                **self == **other
            }
        }

        impl<S: PoolSet> Eq for $buffer<S> {}

        impl<S: PoolSet> AsRef<[u8]> for $buffer<S> {
            fn as_ref(&self) -> &[u8] {
                self
            }
        }
    };
}

forward_to_bytes!(PoolBuf);
forward_to_bytes!(SharedBuf);

impl<S: PoolSet> AsMut<[u8]> for PoolBuf<S> {
    fn as_mut(&mut self) -> &mut [u8] {
        self
    }
}

/// A piece of text that does not fit is left out whole. The pieces before it stay.
impl<S: PoolSet> fmt::Write for PoolBuf<S> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.extend_from_slice(text.as_bytes()).map_err(|_| fmt::Error)
    }
}

#[cfg(feature = "embedded-io")]
mod io {
    use embedded_io::{BufRead, Error, ErrorKind, ErrorType, Read, Write};

    use crate::{BufError, PoolBuf, PoolSet};

    impl Error for BufError {
        fn kind(&self) -> ErrorKind {
            match self {
                Self::NoRoom => ErrorKind::WriteZero,
                Self::NotEmpty => ErrorKind::InvalidInput,
            }
        }
    }

    impl<S: PoolSet> ErrorType for PoolBuf<S> {
        type Error = BufError;
    }

    /// `write` adds as many bytes as fit, and `write_all` adds all or none. Both use the room that reads
    /// have left, but not the headroom that was set.
    impl<S: PoolSet> Write for PoolBuf<S> {
        fn write(&mut self, bytes: &[u8]) -> Result<usize, BufError> {
            self.make_room(bytes.len(), 1);
            // With no room, one byte is tried, as the trait forbids `Ok(0)`.
            let count = bytes.len().min(self.spare_capacity_mut().len().max(1));
            self.extend_from_slice(&bytes[..count]).map(|()| count)
        }

        fn write_all(&mut self, bytes: &[u8]) -> Result<(), BufError> {
            self.make_room(bytes.len(), bytes.len());
            self.extend_from_slice(bytes)
        }

        fn flush(&mut self) -> Result<(), BufError> {
            Ok(())
        }
    }

    /// Reading takes bytes off the front.
    impl<S: PoolSet> Read for PoolBuf<S> {
        fn read(&mut self, into: &mut [u8]) -> Result<usize, BufError> {
            let count = into.len().min(self.len());
            into[..count].copy_from_slice(&self[..count]);
            self.advance(count);
            Ok(count)
        }
    }

    impl<S: PoolSet> BufRead for PoolBuf<S> {
        fn fill_buf(&mut self) -> Result<&[u8], BufError> {
            Ok(self)
        }

        fn consume(&mut self, count: usize) {
            self.advance(count);
        }
    }
}
