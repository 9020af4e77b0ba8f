//! `serde_json` needs memory that a cache of glyphs holds, and the cache gives way.

#![no_std]
#![no_main]

extern crate alloc;

use alloc::vec::Vec;
use core::{alloc::Layout, cell::RefCell};

use board::println;
use critical_section::Mutex;
use heapless::Deque;
use pool_runtime::{Event, Level, memory_pools, pool_status};

#[memory_pools(heap = 6KiB, reclaim = crate::drop_caches, on_event = crate::report)]
mod config {}

#[global_allocator]
static ALLOCATOR: config::Pools = config::Pools::new();

type Glyph = config::PoolBox<[u8; 252]>;

static GLYPHS: Mutex<RefCell<Deque<Glyph, 23>>> = Mutex::new(RefCell::new(Deque::new()));

fn with_glyphs<R>(f: impl FnOnce(&mut Deque<Glyph, 23>) -> R) -> R {
    critical_section::with(|cs| f(&mut GLYPHS.borrow_ref_mut(cs)))
}

/// `true` asks for another try. Nothing allocates while it has the cache, or this could not borrow it.
fn drop_caches(_wanted: Layout) -> bool {
    with_glyphs(Deque::pop_front).is_some()
}

fn report(event: Event) {
    if event.level() <= Level::Warning {
        println!("{event}");
    }
}

const SETTINGS: &str = r#"{
    "name": "gateway",
    "radios": [{"channel": 11, "power": -4}, {"channel": 26, "power": 8}],
    "servers": {"time": "pool.example", "logs": ["a.example", "b.example"]}
}"#;

fn show(when: &str) {
    let (glyphs, heap) = (with_glyphs(|glyphs| glyphs.len()), pool_status!().heap.unwrap());
    println!("{when}: {glyphs} glyphs cached, {} B free, {} failed", heap.free, heap.failed);
}

fn main() {
    while !with_glyphs(|glyphs| glyphs.is_full()) {
        let glyph = Glyph::zeroed().unwrap();
        with_glyphs(|glyphs| glyphs.push_back(glyph)).unwrap();
    }
    show("at first");

    let settings: serde_json::Value = serde_json::from_str(SETTINGS).unwrap();
    println!("{}", settings["radios"][1]);
    show("after parsing");

    assert!(Vec::<u8>::new().try_reserve(5_000).is_err());
    show("after asking for too much");
}

board::main!(main);
