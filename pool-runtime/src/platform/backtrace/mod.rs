//! The return addresses of the calls that are under way.
//!
//! Each platform has a `walk`, which shows a visitor those addresses, innermost first, until it returns
//! `false`. The first leads into the function that the [`Entry`] was taken in, so the library's own
//! frames are left out. On a Cortex-M they have the Thumb bit.

use core::{mem::MaybeUninit, num::NonZero};

/// Keeps one of three groups of items, by how this platform finds its frames.
macro_rules! by_platform {
    ({ $($linux:item)* } { $($chain:item)* } { $($other:item)* }) => {
        by_platform! {
            @all(target_os = "linux", not(target_arch = "arm"), not(miri)),
            all(frame_pointers, not(target_os = "linux")),
            { $($linux)* } { $($chain)* } { $($other)* }
        }
    };
    (@$is_linux:meta, $has_chain:meta, { $($linux:item)* } { $($chain:item)* } { $($other:item)* }) => {
        $(#[cfg($is_linux)] $linux)*
        $(#[cfg($has_chain)] $chain)*
        $(#[cfg(not(any($is_linux, $has_chain)))] $other)*
    };
}

by_platform! {
    {
        mod unwinder;
        pub(crate) use unwinder::walk;
        pub(crate) const WHY_NO_STACKS: Option<&str> = None;
    }
    {
        mod bounds;
        mod chain;
        pub(crate) use chain::walk;
        #[cfg(target_arch = "arm")]
        pub(crate) use chain::{is_called_from, own_frame};
        pub(crate) const WHY_NO_STACKS: Option<&str> = None;
    }
    {
        pub(crate) fn walk(_: Entry, _: impl FnOnce(usize) -> Option<usize>, _: impl FnMut(usize) -> bool) {}

        pub(crate) const WHY_NO_STACKS: Option<&str> = Some(if cfg!(target_arch = "riscv32") {
            FRAME_POINTER_ADVICE
        } else {
            "this target has no stacks: use `with_caller`"
        });
    }
}

#[allow(dead_code, reason = "only some platforms need it")]
pub(crate) const FRAME_POINTER_ADVICE: &str =
    "build with `-Cforce-frame-pointers` to see its stack";

/// The place where a call came into the library.
#[doc(hidden)]
#[derive(Clone, Copy)]
#[allow(dead_code, reason = "each platform reads only what it needs")]
pub struct Entry {
    /// An address inside that function's frame.
    frame: NonZero<usize>,
    /// The return address of a C function that called it, or 0. C keeps no chain that would lead there.
    c_caller: usize,
}

impl Entry {
    /// It is only good until the function that this is inlined into returns.
    #[inline(always)]
    pub(crate) fn here(c_caller: usize) -> Self {
        let local = MaybeUninit::<u8>::uninit();
        Self { frame: core::ptr::NonNull::from(&local).addr(), c_caller }
    }
}
