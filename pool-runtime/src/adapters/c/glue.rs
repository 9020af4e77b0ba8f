//! What `c/pool_libc.c` and `c/pool_freertos.c` need beyond the API. `include/pool_glue.h`
//! declares it.

use core::{
    alloc::Layout,
    ffi::{c_char, c_int, c_void},
    marker::PhantomData,
    mem::MaybeUninit,
    ptr::{NonNull, null_mut},
    slice,
};

use super::{RawAllocator, diagnostics::write_table, or_null};
use crate::{
    RegionErrorKind,
    ecc::Coding,
    heap::max_region_bytes,
    owner::lock,
    platform::unwind::abort_on_panic,
    report::caller::CallerSlot,
    set::{Declaration, Set},
};

pub struct Glue<D>(PhantomData<D>);

/// The first three take the return address of the C function that the user called. They are inlined, so that
/// a stack starts in the exported function.
impl<D: Declaration> Glue<D> {
    #[inline(always)]
    fn layout_for(size: usize, align: usize) -> Option<Layout> {
        if align.is_power_of_two() { Set::<D>::new().layout_for(size, align) } else { None }
    }

    #[inline(always)]
    pub fn alloc(size: usize, align: usize, c_caller: *const c_void) -> *mut c_void {
        let Some(layout) = Self::layout_for(size, align) else { return null_mut() };
        let caller = D::Caller::on_stack(c_caller.addr());
        or_null(abort_on_panic(|| Set::<D>::allocate_or_null(layout, caller))).cast()
    }

    /// # Safety
    ///
    /// `block` is null, or as for `free_raw`.
    #[inline(always)]
    pub unsafe fn release(block: *mut c_void, c_caller: *const c_void) -> c_int {
        let Some(block) = NonNull::new(block.cast()) else { return 0 };
        let caller = D::Caller::on_stack(c_caller.addr());
        // SAFETY: the block is given up.
        abort_on_panic(|| unsafe { Set::<D>::free_for(block, false, caller) }.is_ok()).into()
    }

    /// # Safety
    ///
    /// `block` is null, or as for `realloc_raw`.
    #[inline(always)]
    pub unsafe fn resize(
        block: *mut c_void,
        size: usize,
        align: usize,
        c_caller: *const c_void,
    ) -> *mut c_void {
        let Some(old) = NonNull::new(block.cast()) else { return null_mut() };
        let Some(layout) = Self::layout_for(size, align) else { return null_mut() };
        let caller = D::Caller::on_stack(c_caller.addr());
        // SAFETY: the block is the caller's, and is given up if this succeeds.
        or_null(unsafe { Set::<D>::reallocate(old, layout, caller) }.ok()).cast()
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
