//! Flips that land in the middle of a call, which the promise does not cover. Cortex-M4 only.
//!
//! The sets' lock masks nothing, so the timer can strike between any two instructions under it.
//! Each trial is one of the single-flip campaign's. A crash, a panic and a hang count as harm.

#![no_std]
#![no_main]

use core::{
    cell::Cell,
    ptr::NonNull,
    sync::atomic::{AtomicBool, AtomicPtr, AtomicU32, Ordering::SeqCst},
};

use board::println;
use pool_campaigns::{
    flips::{Bench, State, Tally},
    trial::{Digest, First, Value},
};
use pool_runtime::{Lock, Set, memory_pools};
use pool_test_support::Declaration;

#[memory_pools(small = 8x12, medium = 64x8, large = 160x4, lock = super::Unmasked)]
mod coded {}

#[memory_pools(small = 8x12, medium = 64x8, large = 160x4, lock = super::Unmasked, ecc = false)]
mod plain {}

const TRIALS: usize = 10_000;
const HANG_INSTRUCTIONS: u32 = 600_000;

static IN_CALL: AtomicBool = AtomicBool::new(false);
static LOCKS_UNTIL_ARMED: AtomicU32 = AtomicU32::new(0);
static DELAY: AtomicU32 = AtomicU32::new(0);
static TARGET: AtomicPtr<u8> = AtomicPtr::new(core::ptr::null_mut());
static BIT: AtomicU32 = AtomicU32::new(0);
static LANDED: AtomicBool = AtomicBool::new(false);

struct Unmasked;

// SAFETY: only the main loop uses the sets.
unsafe impl Lock for Unmasked {
    fn with<R>(f: impl FnOnce() -> R) -> R {
        if LOCKS_UNTIL_ARMED.fetch_sub(1, SeqCst) == 1 {
            board::set_timer(DELAY.load(SeqCst), strike);
        }
        IN_CALL.store(true, SeqCst);
        let result = f();
        IN_CALL.store(false, SeqCst);
        result
    }
}

fn strike() {
    if IN_CALL.load(SeqCst) {
        let byte = TARGET.load(SeqCst);
        // SAFETY: none. This is the fault under test, and the set is restored afterwards.
        unsafe { byte.write_volatile(byte.read_volatile() ^ (1 << BIT.load(SeqCst))) };
        LANDED.store(true, SeqCst);
        board::set_timer(HANG_INSTRUCTIONS, || abandon());
    }
}

// `survives(f, data)` calls `f(data)` and returns true, or false if a hard fault cuts it short. It
// keeps its stack pointer in the unused `psp`, which no stray write can reach.
core::arch::global_asm!(
    ".section .text.survives, \"ax\"",
    ".global survives",
    ".thumb_func",
    "survives:",
    "    push {{r3-r11, lr}}",
    "    mov r2, sp",
    "    msr psp, r2",
    "    mov r2, r0",
    "    mov r0, r1",
    "    blx r2",
    "    movs r0, #1",
    "    pop {{r3-r11, pc}}",
    "cut_short:",
    "    mrs r2, psp",
    "    mov sp, r2",
    "    movs r0, #0",
    "    pop {{r3-r11, pc}}",
    // Returns from the fault, and from any handler under it, to `cut_short` in thread mode.
    ".global HardFault",
    ".thumb_func",
    "HardFault:",
    "    ldr r0, =0xE000ED24",
    "    movs r1, #0",
    "    str r1, [r0]",
    // The stack pointer may be a casualty, so the frame to return with is made anew.
    "    mrs r0, psp",
    "    subs r0, #32",
    "    mov sp, r0",
    "    ldr r0, =cut_short",
    "    str r0, [sp, #24]",
    "    mov r0, #0x01000000",
    "    str r0, [sp, #28]",
    "    mvn lr, #6",
    "    bx lr",
    ".ltorg",
);

unsafe extern "C" {
    fn survives(f: extern "C" fn(*mut ()), data: *mut ()) -> bool;
}

fn abandon() -> ! {
    // SAFETY: it raises the hard fault that `survives` catches.
    unsafe { core::arch::asm!("udf #0", options(noreturn)) }
}

fn completes<F: FnMut()>(mut f: F) -> bool {
    extern "C" fn call<F: FnMut()>(f: *mut ()) {
        // SAFETY: `completes` passes its own `F`.
        unsafe { (*f.cast::<F>())() }
    }
    // SAFETY: the frames that a fault skips own nothing that the next trial uses.
    unsafe { survives(call::<F>, (&raw mut f).cast()) }
}

fn tally<D: Declaration, V: Value<Set<D>>>(
    bench: &mut Bench<'_, D, V>,
    ram: NonNull<[u8]>,
) -> Tally {
    let (mut random, mut tally) = (fastrand::Rng::with_seed(5), Tally::default());
    LOCKS_UNTIL_ARMED.store(0, SeqCst);
    let expected = bench.trial(First::Free, |_| true, || 0);
    let locks = LOCKS_UNTIL_ARMED.load(SeqCst).wrapping_neg();
    while tally.trials < TRIALS {
        TARGET.store(ram.cast::<u8>().as_ptr().wrapping_add(random.usize(..ram.len())), SeqCst);
        BIT.store(random.u32(..8), SeqCst);
        DELAY.store(random.u32(8..200), SeqCst);
        LOCKS_UNTIL_ARMED.store(random.u32(1..=locks), SeqCst);
        LANDED.store(false, SeqCst);
        let seen: Cell<Option<Digest>> = Cell::new(None);
        let completed = completes(|| {
            seen.set(Some(bench.trial(First::Free, |_| true, || TARGET.load(SeqCst).addr())))
        });
        board::stop_timer();
        IN_CALL.store(false, SeqCst);
        let is_harmless = completed && seen.get() == Some(expected);
        assert!(is_harmless || LANDED.load(SeqCst), "harm with no flip");
        tally.trials += usize::from(LANDED.load(SeqCst));
        tally.harmful += usize::from(!is_harmless);
    }
    tally
}

fn campaign<D: Declaration, V: Value<Set<D>>>(name: &str) {
    let mut saved = [0; coded::RAM_BYTES + coded::SEAL_BYTES];
    let mut bench = Bench::<D, V>::new(&[8, 64, 160], None, &mut saved);
    bench.enter(State::PartUsed);
    let [control, storage] = [bench.ram()[0], bench.ram()[1]];
    println!("{name}, in control: {}", tally(&mut bench, control));
    println!("{name}, in storage: {}", tally(&mut bench, storage));
}

/// This board keeps its code in RAM, where one trial's stray write would spoil the rest.
fn protect_code() {
    const MPU_CONTROL: *mut u32 = 0xE000_ED94 as *mut u32;
    const MPU_REGION: *mut [u32; 2] = 0xE000_ED9C as *mut [u32; 2];
    const REGION_0_AT_0: u32 = 1 << 4;
    const READ_ONLY_512_MIB: u32 = (0b110 << 24) | (28 << 1) | 1;
    const ON_WITH_DEFAULT_MAP: u32 = 0b101;
    // SAFETY: nothing writes below 0x2000_0000 on purpose.
    unsafe {
        MPU_REGION.write_volatile([REGION_0_AT_0, READ_ONLY_512_MIB]);
        MPU_CONTROL.write_volatile(ON_WITH_DEFAULT_MAP);
    }
}

#[unsafe(export_name = "main")]
extern "C" fn start() -> ! {
    protect_code();
    campaign::<_, coded::EccBox<[u8]>>("ECC");
    campaign::<_, plain::PoolBox<[u8]>>("no ECC");
    board::exit(0)
}

#[panic_handler]
fn panic(info: &core::panic::PanicInfo<'_>) -> ! {
    if LANDED.load(SeqCst) {
        abandon();
    }
    println!("{info}");
    board::exit(1)
}
