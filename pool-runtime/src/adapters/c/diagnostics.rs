//! A set's status, live blocks, `check` and `scrub` for C. `include/pool_diagnostics.h` states their meanings.

use core::{
    ffi::{c_char, c_int, c_void},
    fmt::{self, Write},
    marker::PhantomData,
    ptr::copy_nonoverlapping,
};

use super::{MAX_ALIGN, align_for};
use crate::{
    ClassStatus, Status,
    layers::options::LayerOptions,
    platform::unwind::abort_on_panic,
    set::{Class, Declaration, Set},
};

/// `struct pool_runtime_status`. Compiled callers know these offsets, so fields are only appended.
#[repr(C)]
#[derive(Default)]
struct CStatus {
    total: usize,
    used: usize,
    free: usize,
    min_free: usize,
    largest_free: usize,
    smallest_free: usize,
    used_blocks: usize,
    free_blocks: usize,
    failed: usize,
    classes: usize,
    heap_total: usize,
    heap_used: usize,
    heap_peak: usize,
    heap_regions: usize,
    corrected: usize,
    uncorrectable: usize,
    bad_frees: usize,
    memory_bugs: usize,
    last_fault: usize,
    last_fault_address: usize,
    too_large: usize,
}

/// `struct pool_runtime_class`, which grows in the same way.
#[repr(C)]
struct CClass {
    name: *const c_char,
    name_length: usize,
    block_size: usize,
    total: usize,
    used: usize,
    free: usize,
    peak: usize,
    failed: usize,
    chunks: usize,
    overflowed: usize,
}

impl CStatus {
    /// Adds a class. Its blocks are free only as far as the caller can get them. The heap has counted its
    /// chunks as used.
    fn add_class<D: Declaration>(&mut self, class: Class<D>, figures: &ClassStatus, align: usize) {
        let (size, declared) = (figures.block_size, class.count() as usize);
        let (free, open) = match class.plan().fits(size, align) {
            true => (class.free_by_size(figures), declared - class.reserve() as usize),
            false => (0, 0),
        };
        self.classes += 1;
        self.total += declared * size;
        self.free += free * size;
        self.min_free += open.saturating_sub(figures.peak) * size;
        self.used_blocks = (self.used_blocks + figures.used).saturating_sub(figures.chunks);
        self.failed = self.failed.saturating_add(figures.failed);
        if free > 0 {
            if self.free_blocks == 0 || size < self.smallest_free {
                self.smallest_free = size;
            }
            self.largest_free = self.largest_free.max(size);
            self.free_blocks += free;
        }
    }
}

/// Fills a caller's struct, which may be from an earlier or a later release. Returns the bytes that
/// both know, and zeroes the rest.
///
/// # Safety
///
/// `out` has `size` bytes that can be written.
pub(super) unsafe fn fill<T>(out: *mut c_void, size: usize, figures: &T) -> usize {
    let (out, known) = (out.cast::<u8>(), size.min(size_of::<T>()));
    // SAFETY: both have `known` bytes, and `out` has the rest.
    unsafe {
        copy_nonoverlapping(core::ptr::from_ref(figures).cast(), out, known);
        out.add(known).write_bytes(0, size - known);
    }
    known
}

struct Pieces<'a>(&'a mut dyn FnMut(&str));

impl Write for Pieces<'_> {
    fn write_str(&mut self, piece: &str) -> fmt::Result {
        self.0(piece);
        Ok(())
    }
}

/// Passes the status table to `write`, piece by piece, outside the lock.
pub(super) fn write_table<D: Declaration>(write: &mut dyn FnMut(&str)) {
    abort_on_panic(|| _ = write!(Pieces(write), "{}", Set::<D>::status()));
}

fn write_live_blocks<D: LayerOptions>(write: &mut dyn FnMut(&str)) {
    if const { D::DEBUGS } {
        abort_on_panic(|| _ = write!(Pieces(write), "{}", Set::<D>::list(None)));
    } else {
        write("to list the live blocks, declare the set with `debug = true`");
    }
}

/// Stores the pieces that `write` passes on as `snprintf` would, and returns their whole length.
///
/// # Safety
///
/// `text` has `size` bytes that can be written.
unsafe fn cut_to_fit(
    text: *mut c_char,
    size: usize,
    write: impl FnOnce(&mut dyn FnMut(&str)),
) -> usize {
    let (room, mut length) = (size.saturating_sub(1), 0);
    write(&mut |piece| {
        if length < room {
            let bytes = piece.len().min(room - length);
            // SAFETY: these bytes end within `room`.
            unsafe { copy_nonoverlapping(piece.as_ptr().cast(), text.add(length), bytes) };
        }
        length += piece.len();
    });
    if size > 0 {
        // SAFETY: `room` is the last byte's offset.
        unsafe { text.add(length.min(room)).write(0) };
    }
    length
}

pub struct Diagnostics<D>(PhantomData<D>);

impl<D: Declaration> Diagnostics<D> {
    /// Out of line, so that its stack and that of taking the snapshot do not add up.
    ///
    /// # Safety
    ///
    /// As for `status`.
    #[inline(never)]
    unsafe fn sum_up(
        status: &Status<Set<D>>,
        (smallest_hole, align): (Option<usize>, Option<usize>),
        out: *mut c_void,
        size: usize,
    ) -> usize {
        let (heap, last_fault) = (status.heap.unwrap_or_default(), status.recent_faults().last());
        let largest_free = Set::<D>::largest_free_at(align.unwrap_or(MAX_ALIGN), &heap);
        let mut all = CStatus {
            total: heap.total,
            free: heap.free,
            min_free: heap.total.saturating_sub(heap.peak),
            largest_free,
            smallest_free: smallest_hole.unwrap_or(usize::MAX).min(largest_free),
            used_blocks: heap.used_blocks,
            free_blocks: heap.free_blocks,
            failed: heap.failed,
            heap_total: heap.total,
            heap_used: heap.used,
            heap_peak: heap.peak,
            heap_regions: heap.regions,
            corrected: status.corrected,
            uncorrectable: status.uncorrectable,
            bad_frees: status.bad_frees,
            memory_bugs: status.memory_bugs,
            last_fault: last_fault.map_or(0, |fault| fault.code().into()),
            last_fault_address: last_fault.map_or(0, |fault| fault.address()),
            too_large: status.too_large,
            ..CStatus::default()
        };
        for (class, figures) in Class::<D>::all().zip(status.classes.as_ref()) {
            all.add_class(class, figures, align.unwrap_or(align_for(figures.block_size)));
        }
        // A chunk may have gone back to the heap between two locks, and so be counted twice.
        all.free = all.free.min(all.total);
        (all.used, all.min_free) = (all.total - all.free, all.min_free.min(all.free));
        // SAFETY: `out` has room for `size` bytes.
        unsafe { fill(out, size, &all) }
    }

    /// # Safety
    ///
    /// `out` has `size` bytes that can be written.
    pub unsafe fn status(out: *mut c_void, size: usize) -> usize {
        // SAFETY: `out` has room for `size` bytes.
        unsafe { Self::status_at(None, out, size) }
    }

    /// For a caller that always asks for this alignment, or else for the set's own `malloc`.
    ///
    /// # Safety
    ///
    /// As for `status`.
    pub unsafe fn status_at(align: Option<usize>, out: *mut c_void, size: usize) -> usize {
        abort_on_panic(|| {
            let smallest_hole = Set::<D>::smallest_hole();
            // SAFETY: `out` has room for `size` bytes.
            unsafe { Self::sum_up(&Set::<D>::status(), (smallest_hole, align), out, size) }
        })
    }

    /// # Safety
    ///
    /// As for `status`.
    pub unsafe fn class_status(position: usize, out: *mut c_void, size: usize) -> usize {
        let classes = abort_on_panic(|| Set::<D>::status().classes);
        let Some(class) = classes.as_ref().get(position) else { return 0 };
        let figures = CClass {
            name: class.name.as_ptr().cast(),
            name_length: class.name.len(),
            block_size: class.block_size,
            total: class.total,
            used: class.used,
            free: class.free,
            peak: class.peak,
            failed: class.failed,
            chunks: class.chunks,
            overflowed: class.overflowed,
        };
        // SAFETY: `out` has room for `size` bytes.
        unsafe { fill(out, size, &figures) }
    }

    /// # Safety
    ///
    /// `text` has `size` bytes that can be written.
    pub unsafe fn status_text(text: *mut c_char, size: usize) -> usize {
        // SAFETY: `text` has room for `size` bytes.
        unsafe { cut_to_fit(text, size, write_table::<D>) }
    }

    /// # Safety
    ///
    /// As for `status_text`.
    pub unsafe fn live_text(text: *mut c_char, size: usize) -> usize
    where
        D: LayerOptions,
    {
        // SAFETY: `text` has room for `size` bytes.
        unsafe { cut_to_fit(text, size, write_live_blocks::<D>) }
    }

    /// # Safety
    ///
    /// `address` is null, or can be written.
    pub unsafe fn check(address: *mut usize) -> c_int {
        let Err(fault) = abort_on_panic(Set::<D>::check) else { return 0 };
        if !address.is_null() {
            // SAFETY: it is not null, so it may be written.
            unsafe { address.write(fault.address()) };
        }
        fault.code().into()
    }

    pub fn scrub(budget_bytes: usize) -> c_int {
        abort_on_panic(|| Set::<D>::scrub(budget_bytes)).pass_complete.into()
    }
}
