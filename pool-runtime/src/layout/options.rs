//! A declaration as it was written, and its limits. The macro cannot check those, as sizes may be const
//! expressions.

use const_panic::concat_panic;

use super::margins::Margins;
use crate::{
    heap::{FitKind, max_region_bytes},
    pool::shape::{MAX_BLOCKS, natural_align},
};

/// With these, offsets fit 32 bits and the scrubber's position fits a coded word.
pub const MAX_CLASS_BYTES: usize = 256 << 20;
pub const MAX_SET_BYTES: usize = (3 << 30) / 2;
pub const MAX_ALIGN: usize = 65_536;
/// Bounds the time that the address map holds the lock.
pub const MAX_CHUNKS: usize = 64;
pub const MIN_HEAP_BYTES: usize = 32;

/// What shapes a set's memory, its classes aside.
#[derive(Clone, Copy)]
pub struct Options {
    /// Whether the bookkeeping has ECC.
    pub is_coded: bool,
    /// Whether the classes can hold sealed values.
    pub seals: bool,
    /// Whether a burst in one of those is repaired.
    pub repairs_bursts: bool,
    pub fit: FitKind,
    pub margins: Margins,
    pub spill: bool,
    pub wait: bool,
    pub align: usize,
    pub has_heap: bool,
    pub heap_bytes: usize,
    pub max_chunks: usize,
}

#[derive(Clone, Copy)]
pub struct ClassSpec {
    pub name: &'static str,
    pub size: usize,
    pub align: usize,
    pub count: usize,
    pub reserve: usize,
}

pub(super) const fn max(a: usize, b: usize) -> usize {
    if a > b { a } else { b }
}

impl ClassSpec {
    #[track_caller]
    pub const fn new(name: &'static str, size: usize, count: usize) -> Self {
        if size == 0 {
            concat_panic!("class `", {}: name, "` has blocks of 0 bytes: give it a size of at least 1");
        } else if count > MAX_BLOCKS {
            concat_panic!(
                "class `", {}: name, "` has ", count,
                " blocks, and the limit is 65535 blocks a class: split it in two",
            );
        } else if size > MAX_CLASS_BYTES / max(count, 1) {
            concat_panic!(
                "class `", {}: name, "` passes the limit of 256 MiB a class: make it smaller, or split it",
            );
        }
        Self { name, size, align: 1, count, reserve: 0 }
    }

    /// A class that is switched off reserves nothing, so that its declaration still builds.
    #[track_caller]
    pub const fn reserving(self, reserve: usize) -> Self {
        if reserve > self.count && self.count > 0 {
            concat_panic!(
                "class `", {}: self.name, "` has ", self.count, " blocks, so it cannot reserve ", reserve,
            );
        }
        Self { reserve: if self.count > 0 { reserve } else { 0 }, ..self }
    }

    #[track_caller]
    pub const fn of_type<T>(name: &'static str, count: usize) -> Self {
        Self { align: checked_align(align_of::<T>()), ..Self::new(name, size_of::<T>(), count) }
    }

    /// With the size and the alignment that its blocks have under the option `align`.
    pub const fn rounded(self, align: usize) -> Self {
        let align = max(self.align, align);
        let size = self.size.next_multiple_of(max(align, 4));
        Self { size, align: max(align, natural_align(size)), ..self }
    }
}

#[track_caller]
pub const fn checked_align(align: usize) -> usize {
    if !align.is_power_of_two() || align > MAX_ALIGN {
        concat_panic!("an alignment of ", align, " is not a power of two up to the limit of 65536");
    }
    align
}

#[track_caller]
pub const fn checked_heap(is_coded: bool, bytes: usize) -> usize {
    if bytes > max_region_bytes(is_coded) {
        concat_panic!(
            "a heap of ",
            bytes,
            " bytes passes the limit of 64 MiB with ECC or `debug`, or 1 GiB with `ecc = false`",
        );
    } else if bytes != 0 && bytes < MIN_HEAP_BYTES {
        concat_panic!(
            "a heap of ",
            bytes,
            " bytes holds no block: give it at least 32, or 0 for added regions only",
        );
    }
    bytes
}

#[track_caller]
pub const fn checked_max_chunks(chunks: usize) -> usize {
    if chunks > MAX_CHUNKS {
        concat_panic!(
            "`max_chunks` is ",
            chunks,
            ", and the limit is 64: give the classes more blocks instead",
        );
    }
    chunks
}
