//! Recording over a slow line without dropping a packet: the hook only queues, and the idle loop prints.
//! With the argument `direct` the hook prints, for comparison.

#![no_std]
#![no_main]

#[cfg(feature = "defmt")]
#[path = "../logger.rs"]
mod logger;

use core::{
    cell::RefCell,
    sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed},
};

use board::println;
use config::PoolBox;
use critical_section::Mutex;
use heapless::Deque;
use pool_runtime::{Record, memory_pools};

#[memory_pools(heap = 16KiB, record = crate::log)]
mod config {}

/// It holds the records of the longest burst.
static RECORDS: Mutex<RefCell<Deque<Record, 512>>> = Mutex::new(RefCell::new(Deque::new()));

fn queue(record: Record) {
    // A record that finds no room shows as a missing line.
    let _ = critical_section::with(|cs| RECORDS.borrow_ref_mut(cs).push_back(record));
}

/// Says whether there was a record. Call it when there is nothing else to do.
fn print_one() -> bool {
    critical_section::with(|cs| RECORDS.borrow_ref_mut(cs).pop_front()).map(send).is_some()
}

static IS_DIRECT: AtomicBool = AtomicBool::new(false);

fn log(record: Record) {
    if IS_DIRECT.load(Relaxed) { send(record) } else { queue(record) }
}

/// About as long as a line takes at 460,800 baud, on a core of 64 MHz.
fn send(record: Record) {
    (0..14_000).for_each(|turn| _ = core::hint::black_box(turn));
    println!("{record}");
}

const PACKETS: u32 = 200;
static ARRIVED: AtomicU32 = AtomicU32::new(0);
/// The radio's own buffer.
const ROOM: u32 = 4;

fn on_packet() {
    ARRIVED.store(ARRIVED.load(Relaxed) + 1, Relaxed);
    if ARRIVED.load(Relaxed) < PACKETS {
        board::set_timer(59_000, on_packet);
    }
}

fn main() {
    let arguments = semihosting::experimental::env::args::<512>().unwrap();
    IS_DIRECT.store((&arguments).last().unwrap() == Ok("direct"), Relaxed);
    let (mut seen, mut dropped) = (0, 0);
    board::set_timer(59_000, on_packet);
    while seen < PACKETS {
        if let Some(waiting @ 1..) = ARRIVED.load(Relaxed).checked_sub(seen) {
            let overflow = waiting.saturating_sub(ROOM);
            (seen, dropped) = (seen + overflow + 1, dropped + overflow);
            drop(PoolBox::new([0u8; 100]));
        } else {
            print_one();
        }
    }
    while print_one() {}
    println!("calls: {}\ndropped: {dropped}", 2 * (PACKETS - dropped));
}

board::main!(main);
