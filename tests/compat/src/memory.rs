//! Memory for regions, at known alignments.

use core::{
    mem::MaybeUninit,
    slice,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
};

pub(crate) type Memory = &'static mut [MaybeUninit<u8>];

const BANK_BYTES: usize = 20 << 20;
const LINE_BYTES: usize = 64;

#[repr(align(64))]
struct Bank(#[allow(dead_code, reason = "reached by pointer")] [u8; BANK_BYTES]);

#[unsafe(link_section = ".arenas")]
static mut BANK: MaybeUninit<Bank> = MaybeUninit::uninit();
/// The bytes at the bank's start that are given away for good. The program has one thread.
static KEPT: AtomicUsize = AtomicUsize::new(0);

/// Memory that starts `offset` bytes past a line.
///
/// # Safety
///
/// The caller is done with it before the next call of this function or `keep`.
pub(crate) unsafe fn borrow(offset: usize, bytes: usize) -> Memory {
    let start = KEPT.load(Relaxed) + offset;
    assert!(start + bytes <= BANK_BYTES);
    // SAFETY: it is inside the bank, past what is kept, and no earlier loan is still in use.
    unsafe {
        slice::from_raw_parts_mut((&raw mut BANK).cast::<MaybeUninit<u8>>().add(start), bytes)
    }
}

pub(crate) fn keep(bytes: usize) -> Memory {
    // SAFETY: later calls start past it.
    let memory = unsafe { borrow(0, bytes) };
    KEPT.store(KEPT.load(Relaxed) + bytes.next_multiple_of(LINE_BYTES), Relaxed);
    memory
}
