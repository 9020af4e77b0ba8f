//! Leaves 500,000 blocks in a heap of 16 MiB, with a hole after every eighth, and stops.

#![no_std]
#![no_main]

use core::{alloc::Layout, hint::black_box, ptr::NonNull};

use pool_runtime::memory_pools;
use stopped::{show, stop_here};

#[memory_pools(heap = 16MiB, section = unsafe(".bank2"))]
mod large {}

type Link = Option<NonNull<u8>>;

fn push(list: &mut Link, size: usize) {
    let block =
        large::Pools::alloc_raw(Layout::from_size_align(size, 4).unwrap()).unwrap().cast::<u8>();
    // SAFETY: the block has room for a link, and is aligned for one.
    unsafe { block.cast::<Link>().write(list.replace(block)) };
}

fn main() {
    let (mut kept, mut gaps, mut random) = (None, None, fastrand::Rng::with_seed(1));
    for number in 0..500_000 {
        push(&mut kept, random.usize(4..=28));
        if number % 8 == 0 {
            push(&mut gaps, random.usize(4..=60));
        }
    }
    while let Some(block) = gaps {
        // SAFETY: the block is live, and starts with its link.
        unsafe {
            gaps = block.cast::<Link>().read();
            large::Pools::free_raw(block).unwrap();
        }
    }
    show!(large);
    loop {
        black_box(&kept);
        stop_here();
    }
}

board::main!(main);
