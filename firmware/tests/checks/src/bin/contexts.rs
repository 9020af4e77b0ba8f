//! An interrupt is another caller than the code that it interrupts.

#![no_std]
#![no_main]

use core::{
    alloc::{GlobalAlloc, Layout},
    cell::{Cell, RefCell},
    sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst},
};

use board::println;
use critical_section::Mutex;
use heapless::Vec;
use pool_runtime::memory_pools;

#[memory_pools(a = 16x4, debug = true, context = crate::priority)]
mod refined {}

#[memory_pools(a = 16x4, debug = true)]
mod debugged {}

#[memory_pools(a = 16x2, reclaim = crate::drop_a_cache)]
mod cached {}

type Task = fn();

static IS_IN_INTERRUPT: AtomicBool = AtomicBool::new(false);
static TASK: Mutex<Cell<Option<Task>>> = Mutex::new(Cell::new(None));
static CACHE: Mutex<RefCell<Vec<cached::PoolBox<u8>, 2>>> = Mutex::new(RefCell::new(Vec::new()));
static ENTRIES: AtomicU32 = AtomicU32::new(0);

/// What a RISC-V firmware would give, as its core does not tell.
fn priority() -> usize {
    IS_IN_INTERRUPT.load(SeqCst).into()
}

fn in_an_interrupt(task: Task) {
    critical_section::with(|cs| TASK.borrow(cs).set(Some(task)));
    board::set_timer(100, || {
        IS_IN_INTERRUPT.store(true, SeqCst);
        critical_section::with(|cs| TASK.borrow(cs).take()).unwrap()();
        IS_IN_INTERRUPT.store(false, SeqCst);
    });
    while critical_section::with(|cs| TASK.borrow(cs).get().is_some()) {}
}

fn allocate(set: impl GlobalAlloc) {
    // SAFETY: the layout has bytes.
    assert!(!unsafe { set.alloc(Layout::new::<u32>()) }.is_null());
}

fn drop_a_cache(_: Layout) -> bool {
    ENTRIES.store(ENTRIES.load(SeqCst) + 1, SeqCst);
    if ENTRIES.load(SeqCst) == 1 {
        in_an_interrupt(|| {
            let block = cached::PoolBox::new(0u8);
            println!("an interrupt is served while reclaim runs: {}", block.is_ok());
            core::mem::forget(block);
        });
    }
    critical_section::with(|cs| CACHE.borrow_ref_mut(cs).pop()).is_some()
}

fn main() {
    refined::Pools::with_caller(|| {
        in_an_interrupt(|| allocate(refined::Pools::new()));
        allocate(refined::Pools::new());
    });
    let has_line = refined::Pools::live().map(|block| block.caller.is_some());
    println!("with `context`, a line is not lent to an interrupt: {}", has_line.eq([false, true]));

    debugged::Pools::with_caller(|| in_an_interrupt(|| allocate(debugged::Pools::new())));
    let is_lent = debugged::Pools::live().any(|block| block.caller.is_some());
    println!("nor without, on a Cortex-M: {}", !is_lent || cfg!(not(target_arch = "arm")));

    let caches = [1, 2].map(|it| cached::PoolBox::new(it).unwrap());
    critical_section::with(|cs| CACHE.borrow_ref_mut(cs).extend(caches));
    let is_served = cached::PoolBox::new(0u8).is_ok();
    println!(
        "so is the code that it interrupted: {is_served}, in {} entries",
        ENTRIES.load(SeqCst)
    );
}

board::main!(main);
