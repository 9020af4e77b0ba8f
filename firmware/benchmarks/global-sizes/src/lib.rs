//! Each program here is weighed against `global_never_frees`. None is run.

#![no_std]

use core::{hint::black_box, mem::MaybeUninit};

pub const ARENA_BYTES: usize = 16 << 10;

/// Memory for an allocator that brings none.
pub fn arena() -> *mut u8 {
    static mut ARENA: MaybeUninit<[u64; ARENA_BYTES / 8]> = MaybeUninit::uninit();
    (&raw mut ARENA).cast()
}

/// Links `memcpy`, as nearly all firmware does. The baseline's realloc needs it, so an allocator
/// that does without it would otherwise seem smaller by that much.
pub fn link_memcpy() {
    let (from, mut to) = ([0u8; 1], [0u8; 1]);
    // SAFETY: each array has the one byte, and they are apart.
    unsafe {
        black_box(to.as_mut_ptr()).copy_from_nonoverlapping(black_box(from.as_ptr()), black_box(1))
    };
}

/// A program that runs its set-up, then calls alloc, realloc and dealloc at five sites each, with
/// layouts that are known only at run time.
#[macro_export]
macro_rules! program {
    (@site) => {{
        let layout = core::hint::black_box(core::alloc::Layout::new::<[u64; 8]>());
        // SAFETY: no size is 0, and each call gets a live block with its layout.
        unsafe {
            let block = core::hint::black_box(alloc::alloc::alloc(layout));
            if !block.is_null() {
                let size = core::hint::black_box(200);
                let grown = core::hint::black_box(alloc::alloc::realloc(block, layout, size));
                if !grown.is_null() {
                    let layout = core::alloc::Layout::from_size_align_unchecked(size, layout.align());
                    alloc::alloc::dealloc(grown, layout);
                }
            }
        }
    }};
    ($($set_up:tt)*) => {
        extern crate alloc;

        sizes::program! {
            $($set_up)*
            $crate::link_memcpy();
            $crate::program!(@site);
            $crate::program!(@site);
            $crate::program!(@site);
            $crate::program!(@site);
            $crate::program!(@site);
        }
    };
}
