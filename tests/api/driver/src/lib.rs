//! Cuts a byte stream into lines, each in a block of whichever set the firmware picks.

#![cfg_attr(not(test), no_std)]
#![forbid(unsafe_code)]
#![deny(warnings, missing_docs, clippy::pedantic)]

use core::marker::PhantomData;

use pools::{memory_pools, pool_status, AllocError, PoolBox, PoolSet};

/// A library's own set, beside its user's. It has every option, to show that the expansion of each
/// passes the lints above.
#[cfg(not(test))]
#[memory_pools(
    scratch = (4 * 4) x 2, spill = true, align = 8, heap = 1KiB, fit = best, max_chunks = 1, wait = true,
    section = unsafe(".bss.driver"), lock = pools::DefaultLock, on_event = ignore, c_api = "driver_",
)]
pub mod own {
    /// The module may have a `Result` of its own.
    pub type Result = ();

    fn ignore(_: pools::Event) {}
}

/// Finds this crate's set, whichever sets its user declares.
#[cfg(not(test))]
#[must_use]
pub fn own_status() -> pools::Status<own::Pools> {
    pool_status!()
}

/// A line without its end.
pub type Line<S> = PoolBox<[u8], S>;

/// Gathers lines of up to 64 bytes, and cuts longer ones short.
#[derive(Debug, Default)]
pub struct Deframer<S> {
    partial: heapless::Vec<u8, 64>,
    set: PhantomData<S>,
}

impl<S: PoolSet> Deframer<S> {
    /// A deframer between two lines.
    #[must_use]
    pub fn new() -> Self {
        Self::default()
    }

    /// The first four lines that `bytes` completes.
    ///
    /// # Errors
    ///
    /// If there is no block for a line. This call's lines are then lost.
    pub fn feed(&mut self, bytes: &[u8]) -> Result<heapless::Vec<Line<S>, 4>, AllocError> {
        let mut lines = heapless::Vec::new();
        for &byte in bytes {
            if byte == b'\n' {
                let _ = lines.push(PoolBox::from_slice(&core::mem::take(&mut self.partial))?);
            } else {
                let _ = self.partial.push(byte);
            }
        }
        Ok(lines)
    }
}

#[cfg(test)]
mod tests {
    use super::{memory_pools, pool_status, AllocError, Deframer};

    #[test]
    fn a_line_may_span_calls() {
        #[memory_pools(lines = 16x1)]
        mod set {}
        let mut deframer = Deframer::<set::Pools>::new();
        assert!(deframer.feed(b"he").unwrap().is_empty());
        assert_eq!(*deframer.feed(b"llo\n").unwrap()[0], *b"hello");
    }

    #[test]
    fn each_line_takes_the_smallest_block() {
        #[memory_pools(short = 4x2, long = 64x1)]
        mod set {}
        let _lines = Deframer::<set::Pools>::new().feed(b"ok\na longer one\n").unwrap();
        assert_eq!(pool_status!(set).classes.map(|class| class.used), [1, 1]);
    }

    #[test]
    fn a_full_set_is_an_error_and_leaks_nothing() {
        #[memory_pools(lines = 16x1, ecc = false)]
        mod set {}
        let refused = Deframer::<set::Pools>::new().feed(b"a\nb\n").unwrap_err();
        assert!(matches!(refused, AllocError::Exhausted { class: Some("lines"), .. }));
        assert_eq!(pool_status!(set).classes[0].used, 0);
    }
}
