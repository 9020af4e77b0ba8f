//! A global allocator under a load that makes recording hard. QEMU's `-append` names the scene.

#![no_std]
#![no_main]

extern crate alloc;

#[cfg(feature = "defmt")]
mod logger;

use alloc::{boxed::Box, format, vec::Vec};
use core::{
    alloc::{GlobalAlloc, Layout},
    cell::{Cell, RefCell},
    fmt,
    hint::black_box,
};

#[cfg(not(feature = "defmt"))]
use board::println;
use config::{Category, PoolBox, Pools};
use critical_section::Mutex;
#[cfg(feature = "defmt")]
use defmt::println;
use pool_runtime::{Record, memory_pools};

include!(concat!(env!("OUT_DIR"), "/set.rs"));

struct Shared<T>(Mutex<Cell<T>>);

impl<T: Copy> Shared<T> {
    const fn new(value: T) -> Self {
        Self(Mutex::new(Cell::new(value)))
    }

    fn get(&self) -> T {
        self.update(|value| value)
    }

    /// Returns the old value.
    fn update(&self, f: impl FnOnce(T) -> T) -> T {
        critical_section::with(|cs| self.0.borrow(cs).replace(f(self.0.borrow(cs).get())))
    }
}

/// Counted apart from the recorder, for the log to be checked against.
static CALLS: Shared<u32> = Shared::new(0);
static REFUSALS: Shared<u32> = Shared::new(0);
static INTERRUPTS: Shared<u32> = Shared::new(0);
static INTERRUPTS_IN_HOOK: Shared<u32> = Shared::new(0);
static HOOKS_RUNNING: Shared<u32> = Shared::new(0);
/// What the hook does before it prints.
static IN_HOOK: Shared<fn(Record)> = Shared::new(drop);

fn count(is_served: bool) {
    CALLS.update(|calls| calls + 1);
    REFUSALS.update(|refusals| refusals + u32::from(!is_served));
}

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: it passes each call on.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise is the same.
        let block = unsafe { Pools::new().alloc(layout) };
        count(!block.is_null());
        block
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise is the same.
        unsafe { Pools::new().dealloc(block, layout) };
        count(true);
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller's promise is the same.
        let block = unsafe { Pools::new().realloc(block, layout, size) };
        count(!block.is_null());
        block
    }
}

#[allow(dead_code, reason = "a planned set does not record")]
fn log(record: Record) {
    HOOKS_RUNNING.update(|hooks| hooks + 1);
    IN_HOOK.get()(record);
    println!("{}", record);
    HOOKS_RUNNING.update(|hooks| hooks - 1);
}

fn churn(times: u32) {
    (0..times).for_each(|value| drop(black_box(Box::new(value))));
}

/// Takes and frees so many blocks while it is being printed.
struct Greedy(u32);

impl fmt::Display for Greedy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        churn(self.0);
        f.write_str("greedy")
    }
}

#[cfg(feature = "defmt")]
impl defmt::Format for Greedy {
    fn format(&self, f: defmt::Formatter<'_>) {
        churn(self.0);
        defmt::write!(f, "greedy");
    }
}

const SAMPLES: u32 = 60;
/// No other request has this size.
type Sample = Box<[u32; 11]>;

fn on_timer() {
    static LATEST: Mutex<RefCell<[Option<Sample>; 4]>> =
        Mutex::new(RefCell::new([const { None }; 4]));
    let number = INTERRUPTS.update(|interrupts| interrupts + 1);
    INTERRUPTS_IN_HOOK.update(|interrupts| interrupts + HOOKS_RUNNING.get().min(1));
    let sample = Box::new([number; 11]);
    drop(critical_section::with(|cs| {
        LATEST.borrow_ref_mut(cs)[number as usize % 4].replace(sample)
    }));
    if number + 1 < SAMPLES {
        board::set_timer(60_000 + 701 * (number % 13), on_timer);
    }
}

/// Buffers that grow, small values, and packets by name.
fn work() {
    let mut random = fastrand::Rng::with_seed(14);
    let mut buffers: [Vec<u8>; 24] = Default::default();
    let mut packets: [Option<PoolBox<[u8; 90]>>; 3] = Default::default();
    for step in 0..400 {
        let buffer = &mut buffers[random.usize(..24)];
        match random.u8(..40) {
            0 => _ = buffer.try_reserve_exact(random.usize(200..400)),
            1..6 => _ = buffer.try_reserve_exact(buffer.capacity() % 64 + 8),
            6..9 => {
                let packet = PoolBox::new_in([0; 90], Category::Rx).ok();
                // Its free is counted now too.
                count(packet.is_some());
                count(true);
                packets[step % 3] = packet;
            }
            9 => println!("step {}: {}", step, Greedy(2)),
            _ => {
                *buffer = Vec::new();
                _ = buffer.try_reserve_exact(8 << random.u8(..3));
            }
        }
        black_box(&buffers);
    }
}

fn work_with_interrupts() {
    // The run's first calls are inside a frame.
    println!("{}", Greedy(2));
    board::set_timer(1_000, on_timer);
    work();
    while INTERRUPTS.get() < SAMPLES {}
    // On RISC-V a handler runs masked, so its last records may still wait.
    Pools::flush_records();
}

/// Has an interrupt make far more calls than can wait, once, while the hook runs.
fn burst_in_hook(_: Record) {
    IN_HOOK.update(|_| drop);
    board::set_timer(200, || {
        churn(150);
        INTERRUPTS.update(|_| 1);
    });
    while INTERRUPTS.get() == 0 {}
}

fn main() {
    let arguments = semihosting::experimental::env::args::<512>().unwrap();
    match (&arguments).last().unwrap().unwrap() {
        "interrupts" => work_with_interrupts(),
        "hook-allocates" => {
            IN_HOOK.update(|_| |record| drop(black_box(format!("{record}"))));
            work_with_interrupts();
        }
        "work" => work(),
        "masked" => critical_section::with(|_| churn(100)),
        "masked-briefly" => {
            critical_section::with(|_| churn(3));
            Pools::flush_records();
        }
        "burst" => {
            churn(1);
            IN_HOOK.update(|_| burst_in_hook);
            churn(1);
        }
        "long-frame" => {
            churn(1);
            println!("{}", Greedy(50));
            Pools::flush_records();
        }
        scene => panic!("no scene `{scene}`"),
    }
    println!("calls: {}", CALLS.get());
    println!("refusals: {}", REFUSALS.get());
    println!("interrupts in the hook: {}", INTERRUPTS_IN_HOOK.get());
    println!("RAM_BYTES: {}", config::RAM_BYTES);
}

board::main!(main);
