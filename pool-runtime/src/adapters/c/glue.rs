//! What `c/pool_libc.c` and `c/pool_freertos.c` need beyond the API. `include/pool_glue.h`
//! declares it.

use core::{
    ffi::{c_char, c_int, c_void},
    marker::PhantomData,
    ptr::{NonNull, null_mut},
};

use super::{CApi, RawAllocator, diagnostics::write_table, or_null};
use crate::{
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
