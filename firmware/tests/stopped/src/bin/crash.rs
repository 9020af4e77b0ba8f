//! Leaks some blocks and stops. Then it damages its sets, and faults.
//!
//! It prints each address in two halves, so that printing leaves no pointer behind.

#![no_std]
#![no_main]

extern crate alloc;

use alloc::{boxed::Box, collections::BTreeMap, vec, vec::Vec};
use core::{
    alloc::{GlobalAlloc, Layout},
    hint::black_box,
    ptr,
    sync::atomic::{AtomicPtr, Ordering::SeqCst},
};

use board::println;
use pool_runtime::memory_pools;
use stopped::{region, show, stop_here};

#[memory_pools(small = 32x4, lookup = 128x2, heap = 8KiB, max_chunks = 2)]
mod global {}
#[memory_pools(small = 32x4, heap = 2KiB, ecc = false)]
mod plain {}
#[memory_pools(small = 32x4, heap = 3KiB, debug = true)]
mod debug {}
#[memory_pools(small = 32x4)]
mod unused {}

#[global_allocator]
static ALLOCATOR: global::Pools = global::Pools::new();
static KEPT: AtomicPtr<u8> = AtomicPtr::new(ptr::null_mut());

fn say<T: ?Sized>(what: &str, pointer: *const T) {
    println!("{what} {:x} {:04x}", pointer.addr() >> 16, pointer.addr() & 0xFFFF);
}

#[inline(never)]
fn take(set: &dyn GlobalAlloc, size: usize) -> *mut u8 {
    // SAFETY: no size is 0.
    black_box(unsafe { set.alloc_zeroed(Layout::from_size_align(size, 4).unwrap()) }) // line: take
}

#[inline(never)]
fn leak() {
    say("leak", black_box(vec![1u8; 300]).leak());
    say("leak", Box::leak(black_box(Box::new([2u8; 20]))));
    say("leak", take(&plain::Pools::new(), 20));
    say("leak", take(&plain::Pools::new(), 100));
    say("leak", take(&debug::Pools::new(), 100));
    say("leak", debug::PoolBox::into_raw(debug::PoolBox::new([3u8; 10]).unwrap())); // line: box
    // Two blocks that only point to each other.
    let [a, b] = [take(&ALLOCATOR, 200), take(&ALLOCATOR, 200)];
    // SAFETY: each has room for a pointer, and is aligned for one.
    unsafe {
        a.cast::<*mut u8>().write_volatile(b);
        b.cast::<*mut u8>().write_volatile(a);
    }
    say("leak", a);
    say("leak", b);
}

/// Runs `f` so deep that what it leaves on the stack stays below every later frame.
#[inline(never)]
fn deep_in_the_stack(f: fn()) {
    let room = black_box([0u8; 2_048]);
    black_box(f)();
    black_box(&room);
}

#[inline(never)]
fn damage(sealed: &global::EccBox<[u32; 32]>, table: usize) {
    let blocks = |set: &dyn GlobalAlloc| [(); 7].map(|()| take(set, 156));
    let flip = |byte: *mut u8| {
        // SAFETY: none: this is the damage.
        unsafe { byte.write_volatile(byte.read_volatile() ^ 4) };
        say("flip", byte);
    };
    let overrun = |block: *mut u8, bytes: usize| {
        // SAFETY: none: this is the damage.
        (0..bytes).for_each(|at| unsafe { block.add(at).write_volatile(0x41) });
        say("overrun", block);
    };
    let all =
        black_box([blocks(&ALLOCATOR), blocks(&plain::Pools::new()), blocks(&debug::Pools::new())]);
    // The firmware finds this one itself, so that its table has a fault with a stack.
    let early = take(&debug::Pools::new(), 10);
    // SAFETY: none: this is the damage.
    unsafe { early.add(10).write_volatile(0) };
    assert!(debug::Pools::check().is_err());
    show!(debug);
    flip(all[0][0].wrapping_sub(4));
    flip(ptr::with_exposed_provenance_mut(table + 8));
    overrun(all[0][5], 160);
    overrun(all[1][0], 160);
    overrun(all[2][0], 157);
    black_box((sealed, all));
}

fn main() {
    global::Pools::add_region(region!(3_000)).unwrap();
    deep_in_the_stack(leak);
    let unsealed = global::PoolBox::new([7u32; 32]).unwrap();
    let table = !black_box(ptr::from_ref(&*unsealed).expose_provenance());
    let sealed = global::PoolBox::seal(unsealed).ok().unwrap();
    // These are reached from the stack, through other blocks, from a static, and only by their middles.
    let boxes = black_box(Vec::from_iter((0..10).map(|it| Box::new([it; 3]))));
    let map = black_box(BTreeMap::from_iter((0..30).map(|it| (it, vec![it; 3 * it]))));
    KEPT.store(take(&plain::Pools::new(), 64).wrapping_add(33), SeqCst);
    let in_a_region = black_box(vec![debug::PoolBox::new(0u8).ok()]);
    show!(global);
    show!(plain);
    show!(debug);
    stop_here();

    damage(&sealed, !table);
    black_box((&boxes, &map, &in_a_region, &KEPT));
    // SAFETY: nothing runs after this fault.
    #[cfg(target_arch = "arm")]
    unsafe {
        core::arch::asm!("udf #0"); // line: fault
    }
    loop {
        stop_here();
    }
}

#[cfg(target_arch = "arm")]
#[unsafe(no_mangle)]
extern "C" fn HardFault() -> ! {
    loop {
        stop_here();
    }
}

board::main!(main);
