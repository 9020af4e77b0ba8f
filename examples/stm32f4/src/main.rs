//! An STM32F405 whose timer interrupt boxes readings. The main loop gathers them in a `Vec`, and
//! prints each batch and then the set's status on USART1: pin PA9, at 115,200 baud.
//!
//! CI runs this program in QEMU. It has not run on silicon.

#![no_std]
#![no_main]

extern crate alloc;

use alloc::{format, vec::Vec};
use core::{cell::RefCell, fmt::Write};

use cortex_m::{
    interrupt::{self, Mutex},
    peripheral::syst::SystClkSource,
};
use cortex_m_rt::{entry, exception};
use heapless::Deque;
use panic_halt as _;
use pool_runtime::{memory_pools, pool_status};
use stm32f4xx_hal::{pac, prelude::*, rcc::Config};

#[memory_pools(readings = [Reading; 16], heap = 16KiB)]
mod config {
    pub struct Reading {
        pub tick: u32,
        pub millivolts: u32,
    }
}
use config::{PoolBox, Reading};

#[global_allocator]
static ALLOCATOR: config::Pools = config::Pools::new();

const READINGS_A_SECOND: u32 = 10;
const READINGS_A_BATCH: usize = 8;
const BATCHES: usize = 3;

static QUEUE: Mutex<RefCell<Deque<PoolBox<Reading>, 8>>> = Mutex::new(RefCell::new(Deque::new()));

#[exception]
fn SysTick() {
    static mut TICK: u32 = 0;
    *TICK += 1;
    // A sawtooth stands in for a sensor, so that the board needs no wiring.
    let reading = Reading { tick: *TICK, millivolts: *TICK % 12 * 300 };
    // With no block or no room in the queue, the reading is dropped.
    if let Ok(reading) = PoolBox::new(reading) {
        interrupt::free(|held| QUEUE.borrow(held).borrow_mut().push_back(reading).ok());
    }
}

fn next_reading() -> PoolBox<Reading> {
    loop {
        if let Some(reading) = interrupt::free(|held| QUEUE.borrow(held).borrow_mut().pop_front()) {
            return reading;
        }
        cortex_m::asm::wfi();
    }
}

#[entry]
fn main() -> ! {
    let chip = pac::Peripherals::take().unwrap();
    // The internal oscillator needs no crystal. QEMU has no PLL, and would wait for one for ever.
    let mut rcc = chip.RCC.freeze(Config::hsi());
    let pins = chip.GPIOA.split(&mut rcc);
    let mut serial = chip.USART1.tx::<u8>(pins.pa9, 115_200.bps(), &mut rcc).unwrap();

    let mut timer = cortex_m::Peripherals::take().unwrap().SYST;
    timer.set_clock_source(SystClkSource::Core);
    timer.set_reload(rcc.clocks.hclk().raw() / READINGS_A_SECOND - 1);
    timer.clear_current();
    timer.enable_interrupt();
    timer.enable_counter();

    for _ in 0..BATCHES {
        let batch: Vec<_> = (0..READINGS_A_BATCH).map(|_| next_reading()).collect();
        let values: Vec<_> = batch.iter().map(|reading| reading.millivolts).collect();
        writeln!(serial, "from tick {}: {values:?} mV\r", batch[0].tick).unwrap();
    }

    timer.disable_counter();
    interrupt::free(|held| QUEUE.borrow(held).borrow_mut().clear());
    let status = pool_status!();
    for line in format!("{status}").lines() {
        writeln!(serial, "{line}\r").unwrap();
    }
    writeln!(serial, "check: {:?}\r", config::Pools::check()).unwrap();
    loop {
        cortex_m::asm::wfi();
    }
}
