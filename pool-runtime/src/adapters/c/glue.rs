//! What `c/pool_libc.c` and `c/pool_freertos.c` need beyond the API. `include/pool_glue.h`
//! declares it.

use core::{
    ffi::{c_char, c_int, c_void},
    marker::PhantomData,
    mem::MaybeUninit,
    ptr::{NonNull, null_mut},
    slice,
};

use super::{CApi, RawAllocator, diagnostics::write_table, or_null};
use crate::{
    RegionErrorKind,
    ecc::Coding,
    heap::max_region_bytes,
    owner::lock,
    platform::unwind::abort_on_panic,
    set::{Declaration, Set},
};

pub struct Glue<D>(PhantomData<D>);

impl<D: Declaration> Glue<D> {
    #[inline]
    pub fn alloc(size: usize, align: usize) -> *mut c_void {
        if align.is_power_of_two() { CApi::<D>::allocate(size, align) } else { null_mut() }
    }

    /// # Safety
    ///
    /// `block` is null, or as for `free_raw`.
    #[inline]
    pub unsafe fn release(block: *mut c_void) -> c_int {
        let Some(block) = NonNull::new(block.cast()) else { return 0 };
        // SAFETY: the block is given up.
        abort_on_panic(|| unsafe { Set::<D>::free_raw(block) }.is_ok()).into()
    }

    /// # Safety
    ///
    /// `block` is null, or as for `realloc_raw`.
    pub unsafe fn resize(block: *mut c_void, size: usize, align: usize) -> *mut c_void {
        let (set, Some(old)) = (Set::<D>::new(), NonNull::new(block.cast())) else {
            return null_mut();
        };
        let layout = align.is_power_of_two().then(|| set.layout_for(size, align)).flatten();
        // SAFETY: the block is the caller's, and is given up if this succeeds.
        or_null(layout.and_then(|layout| unsafe { set.reallocate_raw(old, layout) })).cast()
    }

    /// Not every core has atomics, and no call of FreeRTOS's excludes interrupts on every port.
    ///
    /// # Safety
    ///
    /// `counter` can be read and written, and is not used meanwhile but through this.
    #[inline]
    pub unsafe fn add(counter: *mut usize, amount: usize) -> usize {
        // SAFETY: the lock keeps the other callers out.
        lock(Set::<D>::new(), |_| unsafe {
            *counter = (*counter).wrapping_add(amount);
            *counter
        })
    }

    /// # Safety
    ///
    /// `write` can be called with `context`, and with bytes that it only reads.
    pub unsafe fn write_status(
        write: unsafe extern "C" fn(*mut c_void, *const c_char, usize),
        context: *mut c_void,
    ) {
        // SAFETY: `write` may be called with `context` and any bytes.
        write_table::<D>(&mut |piece| unsafe {
            write(context, piece.as_ptr().cast(), piece.len());
        });
    }

    /// Memory that is larger than a region may be becomes several.
    ///
    /// # Safety
    ///
    /// The memory is the set's for good.
    pub unsafe fn add_region(start: *mut c_void, size: usize) -> c_int {
        let most = max_region_bytes(D::Protection::ECC);
        let add = |offset: usize| {
            let start = start.cast::<MaybeUninit<u8>>().wrapping_add(offset);
            // After `vPortHeapResetState` the kernel's users name their regions again. A region's index lies
            // in front of its blocks, so it is known by where they start.
            let part = start.addr()..start.addr() + most.min(size - offset);
            Set::<D>::extents().any(|extent| part.contains(&extent.blocks().addr().get())) || {
                // SAFETY: this is part of the memory, and the set does not have it yet.
                let memory = unsafe { slice::from_raw_parts_mut(start, part.len()) };
                Set::<D>::add_region(memory)
                    .err()
                    .is_none_or(|it| it.kind() == RegionErrorKind::TooSmall)
            }
        };
        abort_on_panic(|| !start.is_null() && (0..size).step_by(most).all(add)).into()
    }

    pub fn restart_peaks() {
        abort_on_panic(Set::<D>::restart_peaks);
    }

    /// # Safety
    ///
    /// As for `Set::reset`.
    pub unsafe fn reset() {
        // SAFETY: every block is given up, and no other call is running.
        abort_on_panic(|| unsafe { Set::<D>::reset() });
    }
}
