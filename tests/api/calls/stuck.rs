//! A cell that will not hold its value. The processor traps after each instruction of a call, and
//! the handler forces the bit again.

#![cfg(all(target_os = "linux", target_arch = "x86_64", not(miri)))]

use std::{arch::asm, cell::Cell, ptr};

use pool_runtime::fault_injection;

use crate::support::*;

/// The bit comes loose after so many instructions, so that a loop fails its test.
const MAX_STEPS: u32 = 100_000;
const SIGTRAP: i32 = 5;

thread_local! {
    /// The byte, the mask of its bit, and what that bit is stuck at.
    static STUCK: Cell<(*mut u8, u8, u8)> = const { Cell::new((ptr::null_mut(), 0, 0)) };
    static STEPS: Cell<u32> = const { Cell::new(0) };
}

/// Unrelated sets may share a default lock, and waiting for it would use the steps up.
pub(crate) enum OneThread {}

// SAFETY: each set here is used only by its own test's thread.
unsafe impl pool_runtime::Lock for OneThread {
    fn with<R>(f: impl FnOnce() -> R) -> R {
        f()
    }
}

unsafe extern "C" {
    fn signal(number: i32, handler: extern "C" fn(i32)) -> usize;
}

extern "C" fn force(_: i32) {
    let (byte, mask, bits) = STUCK.get();
    if STEPS.replace(STEPS.get() + 1) < MAX_STEPS {
        // SAFETY: `with_stuck_bit` was promised that it may be written.
        unsafe { byte.write_volatile(byte.read_volatile() & !mask | bits) };
    }
}

/// Runs `call` while a bit of `byte` is stuck at the value that it does not have now.
///
/// # Safety
///
/// The byte is in the bookkeeping of a set with ECC, which no other thread uses.
unsafe fn with_stuck_bit<R>(byte: *mut u8, bit: u8, call: impl FnOnce() -> R) -> R {
    // SAFETY: the caller vouches for the byte. Only this thread's trap flag changes.
    let result = unsafe {
        STUCK.set((byte, 1 << bit, !byte.read_volatile() & 1 << bit));
        STEPS.set(0);
        signal(SIGTRAP, force);
        asm!("pushfq", "or qword ptr [rsp], 0x100", "popfq");
        let result = call();
        asm!("pushfq", "and qword ptr [rsp], -0x101", "popfq");
        result
    };
    assert!(STEPS.get() < MAX_STEPS, "it loops on the byte at {byte:p}");
    result
}

macro_rules! in_each_word_of_control {
    ($name:ident, $declaration:tt) => {
        with_set!($name, $declaration, {
            let control = fault_injection::control::<Pools>();
            for word in (0..control.len()).step_by(4) {
                // SAFETY: the last round's blocks were leaked.
                unsafe { Pools::reset() };
                let [a, b, c, d] = [28; 4].map(take::<Pools>);
                free_all::<Pools>([a, c]);
                let calls = || [28, 5_000].map(|size| Pools::alloc_raw(layout(size, 4)));
                // SAFETY: the byte is in the control.
                let [new, _] = unsafe {
                    with_stuck_bit(control.cast::<u8>().as_ptr().add(word + 2), 1, calls)
                };
                if let Ok(new) = new {
                    // SAFETY: the block is new, and has these bytes.
                    unsafe { new.write_bytes(0, 28) };
                }
                [b, d].iter().for_each(Filled::verify);
                let _ = Pools::status();
            }
        });
    };
}

in_each_word_of_control!(
    a_pool_follows_no_stuck_word,
    (small = 28x4, lock = crate::stuck::OneThread)
);
in_each_word_of_control!(
    a_heap_gets_past_a_stuck_word,
    (heap = 256, lock = crate::stuck::OneThread)
);

with_set!(
    a_rebuild_does_not_follow_a_stuck_header,
    (heap = 256, lock = crate::stuck::OneThread),
    {
        let [a, hole, b, recent, c] = [28; 5].map(take::<Pools>);
        let header = beside(hole.start(), -4).as_ptr();
        free_all::<Pools>([hole, recent]);
        // SAFETY: the byte is in a header, and the block is live.
        let _ = unsafe { with_stuck_bit(header, 1, || Pools::free_raw(a.start())) };
        [b, c].iter().for_each(Filled::verify);
    }
);

with_set!(a_check_names_a_stuck_word, (small = 28x2, lock = crate::stuck::OneThread), {
    let [freed, _] = [28; 2].map(take::<Pools>);
    let link = freed.start().as_ptr();
    freed.free::<Pools>();
    let control = fault_injection::control::<Pools>();
    let words =
        (0..control.len()).step_by(4).map(|at| control.cast::<u8>().as_ptr().wrapping_add(at));
    // SAFETY: each byte is in the control, or in a free block's link.
    let named = words.chain([link]).filter(|&word| unsafe {
        let fault = with_stuck_bit(word.add(2), 1, Pools::check).err();
        let _ = Pools::check();
        fault.is_some_and(|fault| fault.address() == word.addr())
    });
    assert!(named.count() >= 3, "the list has three words");
});
