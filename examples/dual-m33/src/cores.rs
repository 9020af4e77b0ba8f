//! The two cores of Arm's SSE-200 subsystem, as on the MPS2+ with AN521.

use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

const CPU_IDENTITY: *const usize = 0x5001_F000 as _;
/// Where core 1 finds its vector table.
const INITSVTOR1: *mut usize = 0x5002_1114 as _;
/// A bit for each core that is held in reset.
const CPUWAIT: *mut u32 = 0x5002_1118 as _;

/// The stack pointer, the entry, and the core's own exceptions.
#[repr(C, align(512))]
struct Vectors([usize; 16]);

#[repr(C, align(8))]
struct Stack([u8; 32 * 1024]);

/// 0 or 1.
pub fn current() -> usize {
    // SAFETY: the register is always readable, and reading it has no effect.
    unsafe { CPU_IDENTITY.read_volatile() }
}

/// Starts core 1, with core 0's handlers for the core's own exceptions. Panics if called twice.
pub fn start_core_1(entry: extern "C" fn() -> !) {
    static IS_STARTED: AtomicBool = AtomicBool::new(false);
    static mut VECTORS: Vectors = Vectors([0; 16]);
    static mut STACK: Stack = Stack([0; _]);

    assert!(!IS_STARTED.swap(true, Relaxed), "core 1 is running");
    // SAFETY: `VTOR` points at this core's table. Only the first call gets here, so the statics are
    // unused until the last write lets core 1 go.
    unsafe {
        let mut table = *((*cortex_m::peripheral::SCB::PTR).vtor.read() as *const [usize; 16]);
        table[0] = (&raw mut STACK).add(1).expose_provenance();
        table[1] = entry as usize;
        VECTORS = Vectors(table);
        INITSVTOR1.write_volatile((&raw const VECTORS).expose_provenance());
        cortex_m::asm::dsb();
        CPUWAIT.write_volatile(0);
    }
}

/// QEMU runs one core at a time: core 0 until a `spin_loop`, and then core 1 until one or until a
/// timer's deadline. A fast SysTick with no interrupt stops it anywhere. Real cores need none of this.
pub fn interleave_in_qemu() {
    let mut timer = cortex_m::Peripherals::take().unwrap().SYST;
    timer.set_clock_source(cortex_m::peripheral::syst::SystClkSource::Core);
    timer.set_reload(6);
    timer.clear_current();
    timer.enable_counter();
}
