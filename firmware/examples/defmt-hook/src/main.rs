//! An event hook that logs with defmt, under a global allocator. A frame may allocate, so the hook
//! only queues.

#![no_std]
#![no_main]

extern crate alloc;

mod logger;

use alloc::{boxed::Box, vec::Vec};
use core::{cell::RefCell, hint::black_box};

use critical_section::Mutex;
use heapless::Deque;
use pool_runtime::{Event, Level, memory_pools};

#[memory_pools(small = 16x1, heap = 2KiB, max_chunks = 1, on_event = crate::report)]
mod config {}

#[global_allocator]
static ALLOCATOR: config::Pools = config::Pools::new();

static EVENTS: Mutex<RefCell<Deque<Event, 16>>> = Mutex::new(RefCell::new(Deque::new()));

fn report(event: Event) {
    if event.level() <= Level::Info {
        // A full queue drops the event.
        let _ = critical_section::with(|cs| EVENTS.borrow_ref_mut(cs).push_back(event));
    }
}

fn log_events() {
    while let Some(event) = critical_section::with(|cs| EVENTS.borrow_ref_mut(cs).pop_front()) {
        defmt::println!("{}: {}", event.level(), event);
    }
}

/// While it is formatted, a class takes a chunk and gives it back, and a request is refused.
struct Greedy;

impl defmt::Format for Greedy {
    fn format(&self, f: defmt::Formatter<'_>) {
        drop(black_box([1u32, 2].map(Box::new)));
        let mut bytes = Vec::<u8>::new();
        let is_refused = black_box(&mut bytes).try_reserve(4_000).is_err();
        defmt::write!(f, "{} {}", config::Pools::trim(), is_refused);
    }
}

fn main() {
    let own = logger::frames_in(|| defmt::println!("{}", Greedy));
    board::println!("{own} frame allocated, and {} events followed", logger::frames_in(log_events));
}

board::main!(main);
