//! Typed owners of blocks.
//!
//! A public constructor only notes its caller, and is always inlined. So without `debug` no call is
//! passed a `Location`, and none reaches the image.

mod arc;
mod boxed;
mod buf;
mod buf_error;
mod buf_traits;
mod by_name;
mod ecc_box;
mod ecc_elements;
mod ecc_handle;
mod forwarding;
mod queued;
mod sealable;
mod sealed_bytes;
mod shared_buf;
mod slice;
pub(crate) mod unsize;
mod waiter;

use core::{alloc::Layout, marker::PhantomData, ptr::NonNull};

pub use arc::PoolArc;
pub use boxed::PoolBox;
pub use buf::PoolBuf;
pub use buf_error::BufError;
pub use ecc_box::EccBox;
pub use ecc_elements::ElementError;
pub use sealable::{Elements, Sealable};
pub use shared_buf::SharedBuf;
pub use slice::TryClone;
pub use waiter::Waiter;

use crate::{
    AllocError, PoolSet,
    layout::plan::require_class,
    owner::Owner,
    set::{CallerIn, Declaration, SetOf},
};

/// Fails the build unless a class of `S` fits `layout`, or it has no bytes and so takes no block.
const fn require_class_in<S: PoolSet>(layout: Layout, remedy: &str) {
    if layout.size() > 0 {
        let (classes, names) = (S::__Declared::CLASSES, S::__Declared::NAMES);
        require_class(classes, names, layout, remedy);
    }
}

/// As `require_class_in`, but a heap will do too.
const fn require_place_in<S: PoolSet>(layout: Layout, remedy: &str) {
    if !SetOf::<S>::HAS_HEAP {
        require_class_in::<S>(layout, remedy);
    }
}

/// Fails the build unless `S` has waiters.
#[track_caller]
const fn require_waiting<S: PoolSet>() {
    assert!(
        S::__Declared::OUTLINE.options.wait,
        "to wait for a block, declare the set with `wait = true`"
    );
}

/// A block for a layout that is known at compile time, or a dangling pointer for no bytes.
#[cfg_attr(not(debug_assertions), inline(always))]
fn allocate_sized<S: PoolSet>(
    layout: Layout,
    caller: CallerIn<S>,
) -> Result<NonNull<u8>, AllocError> {
    if layout.size() == 0 {
        return Ok(dangling(layout));
    }
    SetOf::<S>::allocate(layout, caller)
}

/// As `allocate_sized`, for a layout that is known only at run time.
#[inline]
fn allocate_unsized<S: PoolSet>(
    layout: Layout,
    caller: CallerIn<S>,
) -> Result<NonNull<u8>, AllocError> {
    if layout.size() == 0 {
        Ok(dangling(layout))
    } else {
        SetOf::<S>::allocate_unsized(layout, caller)
    }
}

#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn dangling(layout: Layout) -> NonNull<u8> {
    NonNull::new(core::ptr::without_provenance_mut(layout.align())).unwrap_or(NonNull::dangling())
}

/// Tells the hook of any faults when it goes out of scope: after a handle's work is done, so that a
/// hook that panics leaves nothing half done.
struct AnnounceOnDrop<S: PoolSet>(PhantomData<S>);

impl<S: PoolSet> Drop for AnnounceOnDrop<S> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn drop(&mut self) {
        SetOf::<S>::new().announce();
    }
}

/// Frees the block of a `T` when it goes out of scope, even if the value's `Drop` panics.
struct FreeOnDrop<T: ?Sized, S: PoolSet> {
    start: NonNull<u8>,
    layout: Layout,
    of: PhantomData<fn(S, &T)>,
}

impl<T: ?Sized, S: PoolSet> FreeOnDrop<T, S> {
    /// # Safety
    ///
    /// Unless `layout` has no bytes, `block` is live, and is not used after this is dropped. For a
    /// sized `T` it was taken with `layout`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    unsafe fn new(block: NonNull<T>, layout: Layout) -> Self {
        Self { start: block.cast(), layout, of: PhantomData }
    }
}

impl<T: ?Sized, S: PoolSet> Drop for FreeOnDrop<T, S> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn drop(&mut self) {
        if self.layout.size() == 0 {
            return;
        }
        // SAFETY: the block is live, and is given up. A slice may have been truncated, and a trait object's
        // size is no constant, so only their address can name their class.
        unsafe {
            if size_of::<*const T>() == size_of::<usize>() {
                SetOf::<S>::free_sized(self.start, self.layout);
            } else {
                let _logged = SetOf::<S>::free_anywhere(self.start);
            }
        }
    }
}
