//! rlsf over as many bytes as the example set's blocks.

#![no_std]
#![no_main]

use core::{alloc::Layout, hint::black_box, mem::MaybeUninit};

static mut HEAP: rlsf::Tlsf<'static, u16, u16, 14, 16> = rlsf::Tlsf::new();
static mut ARENA: [MaybeUninit<u8>; 4608] = [MaybeUninit::uninit(); 4608];

sizes::program! {
    let (heap, arena) = (&raw mut HEAP, &raw mut ARENA);
    // SAFETY: this runs once, and frees the block that it took.
    unsafe {
        (*heap).insert_free_block(&mut *arena);
        if let Some(block) = black_box(critical_section::with(|_| (*heap).allocate(Layout::new::<[u64; 8]>()))) {
            critical_section::with(|_| (*heap).deallocate(block, 8));
        }
    }
}
