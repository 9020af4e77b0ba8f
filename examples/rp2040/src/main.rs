//! Both cores of an RP2040 share one set. Core 0 allocates a pattern of blinks, and core 1 shows it
//! on a Pico's LED and frees it.
//!
//! CI runs this program on an emulated RP2040. It has not run on silicon.

#![no_std]
#![no_main]

extern crate alloc;

use alloc::vec::Vec;

use embassy_rp::{
    executor::Executor,
    gpio::{Level, Output},
    multicore::{Stack, spawn_core1},
};
use embassy_sync::{blocking_mutex::raw::CriticalSectionRawMutex, channel::Channel};
use embassy_time::Timer;
use panic_halt as _;
use pool_runtime::memory_pools;
use static_cell::{ConstStaticCell, StaticCell};

// The default lock is the critical section, and Cargo.toml picks the one that holds across cores.
#[memory_pools(patterns = [Pattern; 4], heap = 32KiB, wait = true)]
mod config {
    pub struct Pattern {
        pub blinks_ms: alloc::vec::Vec<u16>,
        pub pause_ms: u16,
    }
}
use config::{Pattern, PoolBox};

#[global_allocator]
static ALLOCATOR: config::Pools = config::Pools::new();

static TO_SHOW: Channel<CriticalSectionRawMutex, PoolBox<Pattern>, 4> = Channel::new();

#[embassy_executor::task]
async fn compose() {
    for count in (1..=5).cycle() {
        let blinks_ms: Vec<_> = (1..=count).map(|blink| 50 * blink).collect();
        let pattern = PoolBox::new_async(Pattern { blinks_ms, pause_ms: 1_000 }).await;
        TO_SHOW.send(pattern).await;
    }
}

#[embassy_executor::task]
async fn show(mut led: Output<'static>) {
    loop {
        let pattern = TO_SHOW.receive().await;
        for &blink_ms in &pattern.blinks_ms {
            led.set_high();
            Timer::after_millis(blink_ms.into()).await;
            led.set_low();
            Timer::after_millis(200).await;
        }
        Timer::after_millis(pattern.pause_ms.into()).await;
    }
}

#[cortex_m_rt::entry]
fn main() -> ! {
    static CORE1_STACK: ConstStaticCell<Stack<4096>> = ConstStaticCell::new(Stack::new());
    static EXECUTORS: [StaticCell<Executor>; 2] = [const { StaticCell::new() }; 2];

    let chip = embassy_rp::init(Default::default());
    let led = Output::new(chip.PIN_25, Level::Low);
    spawn_core1(chip.CORE1, CORE1_STACK.take(), move || {
        EXECUTORS[1].init(Executor::new()).run(|spawner| spawner.spawn(show(led).unwrap()))
    });
    EXECUTORS[0].init(Executor::new()).run(|spawner| spawner.spawn(compose().unwrap()))
}
