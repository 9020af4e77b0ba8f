//! What a trial of a campaign is made of.

use core::ptr::NonNull;

use heapless::Vec;
use pool_runtime::{EccBox, ElementError, PoolBox, PoolSet, Set, Status, fault_injection};
use pool_test_support::{Declaration, pattern};

pub(crate) const MAX_VALUE_BYTES: usize = 160;

/// A set's control, storage and check words.
pub(crate) fn statics<D: Declaration>() -> [NonNull<[u8]>; 3] {
    use fault_injection::{check_words, control, storage};
    [control::<Set<D>>(), storage::<Set<D>>(), check_words::<Set<D>>()]
}

/// How the campaign holds its values: sealed with ECC, and plain without.
pub trait Value<S: PoolSet>: Sized {
    /// Whether a damaged list can be followed without crashing.
    const IS_PROTECTED: bool;
    /// A copy of `bytes`.
    fn hold(bytes: &[u8]) -> Option<Self>;
    /// The address of its block.
    fn block(&self) -> usize;
    /// Whether it reads back as `bytes`, or `None` if reading reports a fault.
    fn compare(&self, bytes: &[u8]) -> Option<bool>;
}

impl<S: PoolSet> Value<S> for EccBox<[u8], S> {
    const IS_PROTECTED: bool = true;

    fn hold(bytes: &[u8]) -> Option<Self> {
        Self::from_slice(bytes).ok()
    }

    fn block(&self) -> usize {
        self.as_ptr().addr()
    }

    fn compare(&self, bytes: &[u8]) -> Option<bool> {
        let mut is_equal = true;
        for (index, byte) in bytes.iter().enumerate() {
            match self.get(index) {
                Err(ElementError::Fault(_)) => return None,
                found => is_equal &= found == Ok(*byte),
            }
        }
        Some(is_equal && self.len() == bytes.len())
    }
}

impl<S: PoolSet> Value<S> for PoolBox<[u8], S> {
    const IS_PROTECTED: bool = false;

    fn hold(bytes: &[u8]) -> Option<Self> {
        Self::from_slice(bytes).ok()
    }

    fn block(&self) -> usize {
        self.as_ptr().addr()
    }

    fn compare(&self, bytes: &[u8]) -> Option<bool> {
        Some(**self == *bytes)
    }
}

/// What meets the flip first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it")]
pub enum First {
    Scrub,
    Alloc,
    Free,
}

/// Sums up what a trial saw.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Digest(pub(crate) u32);

impl Digest {
    pub(crate) fn add(&mut self, figure: usize) {
        self.0 = (self.0 ^ figure as u32).wrapping_mul(0x0100_0193).rotate_left(5);
    }

    fn add_all(&mut self, figures: &[usize]) {
        figures.iter().for_each(|&figure| self.add(figure));
    }

    pub(crate) fn add_status<S: PoolSet>(&mut self, status: &Status<S>) {
        self.add_figures(status);
        self.add_all(&[status.uncorrectable, status.bad_frees, usize::from(status.corrected > 1)]);
    }

    /// All but the counts of faults.
    pub(crate) fn add_figures<S: PoolSet>(&mut self, status: &Status<S>) {
        for class in status.classes.as_ref() {
            self.add_all(&[
                class.total,
                class.used,
                class.free,
                class.peak,
                class.failed,
                class.chunks,
                class.overflowed,
            ]);
        }
        for account in status.accounts() {
            self.add_all(&[account.used, account.peak, account.blocks, account.failed]);
        }
        if let Some(heap) = status.heap {
            self.add_all(&[
                heap.total,
                heap.used,
                heap.peak,
                heap.failed,
                heap.largest_free,
                heap.regions,
            ]);
            self.add_all(&[heap.used_blocks, heap.free_blocks]);
        }
    }
}

pub(crate) fn value_bytes(len: usize) -> Vec<u8, MAX_VALUE_BYTES> {
    (0..len).map(|index| pattern::byte(len as u32, index)).collect()
}
