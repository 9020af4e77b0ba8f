//! A timer interrupt boxes readings, and the main loop consumes them. When the main loop falls
//! behind, the interrupt drops readings and the status says how many.

#![no_std]
#![no_main]

use core::cell::RefCell;

use board::println;
use critical_section::Mutex;
use heapless::Deque;
use pool_runtime::{memory_pools, pool_status};

#[memory_pools(readings = [Reading; 4], reports = 64x1)]
mod config {
    use super::Reading;
}
use config::PoolBox;

const READINGS: u32 = 24;
const PERIOD_INSTRUCTIONS: u32 = 20_000;

struct Reading {
    sequence: u32,
    millivolts: [u16; 8],
}

struct Inbox {
    readings: Deque<PoolBox<Reading>, 8>,
    sampled: u32,
}

static INBOX: Mutex<RefCell<Inbox>> =
    Mutex::new(RefCell::new(Inbox { readings: Deque::new(), sampled: 0 }));

fn inbox<R>(f: impl FnOnce(&mut Inbox) -> R) -> R {
    critical_section::with(|cs| f(&mut INBOX.borrow_ref_mut(cs)))
}

fn on_timer() {
    let sequence = inbox(|inbox| inbox.sampled);
    let millivolts = core::array::from_fn(|channel| 1_200 + 10 * sequence as u16 + channel as u16);
    if let Ok(reading) = PoolBox::new(Reading { sequence, millivolts }) {
        // The queue is longer than the class, so it has room.
        let _ = inbox(|inbox| inbox.readings.push_back(reading));
    }
    inbox(|inbox| inbox.sampled += 1);
    if sequence + 1 < READINGS {
        board::set_timer(PERIOD_INSTRUCTIONS, on_timer);
    }
}

fn main() {
    let mut report = PoolBox::new(heapless::Vec::<u8, 32>::new()).expect("the class is empty");
    let mut total_millivolts = 0;
    board::set_timer(PERIOD_INSTRUCTIONS, on_timer);
    while inbox(|inbox| inbox.sampled < READINGS || !inbox.readings.is_empty()) {
        let Some(reading) = inbox(|inbox| inbox.readings.pop_front()) else { continue };
        total_millivolts += reading.millivolts.iter().map(|&mv| u32::from(mv)).sum::<u32>();
        report.push(reading.sequence as u8).expect("there are fewer readings than that");
        if reading.sequence == 9 {
            // A slow radio: this reading is held for six more periods.
            while inbox(|inbox| inbox.sampled) < 16 {}
        }
    }
    println!("received {:?}", report);
    println!("mean {} mV", total_millivolts / (8 * report.len() as u32));
    println!("{}", pool_status!());
}

board::main!(main);
