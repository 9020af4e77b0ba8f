//! An STM32H743 with its data cache on. SPI1 exchanges frames by DMA from SRAM1, and the latest
//! replies are kept on a heap in AXI SRAM.
//!
//! CI links this program and checks its image. It has not been run.

#![no_std]
#![no_main]

extern crate alloc;

use alloc::collections::VecDeque;

use cortex_m::peripheral::SCB;
use embassy_executor::Spawner;
use embassy_stm32::{
    bind_interrupts,
    dma::InterruptHandler,
    mode::Async,
    pac,
    peripherals::{DMA1_CH0, DMA1_CH1},
    rcc,
    spi::{self, Spi, mode::Master},
};
use panic_halt as _;
use pool_runtime::memory_pools;

#[memory_pools(small = 32x64, heap = 256KiB, section = unsafe(".axisram"))]
mod config {}

#[memory_pools(frames = 512x4, align = 32, section = unsafe(".sram1"))]
mod dma {}

#[global_allocator]
static ALLOCATOR: config::Pools = config::Pools::new();

type Frame = dma::PoolBox<[u8; 512]>;

bind_interrupts!(struct Interrupts {
    DMA1_STREAM0 => InterruptHandler<DMA1_CH0>;
    DMA1_STREAM1 => InterruptHandler<DMA1_CH1>;
});

/// Sends the frame, and leaves the reply in it. DMA sees the RAM, not the cache.
async fn exchange(
    spi: &mut Spi<'_, Async, Master>,
    scb: &mut SCB,
    frame: &mut Frame,
) -> Result<(), spi::Error> {
    scb.clean_dcache_by_slice(&frame[..]);
    let outcome = spi.transfer_in_place(&mut frame[..]).await;
    // SAFETY: the frame is whole cache lines, by its size and `align = 32`. They were cleaned, and
    // only DMA has written to them since, so no write is lost.
    unsafe { scb.invalidate_dcache_by_slice(&mut frame[..]) };
    outcome
}

#[embassy_executor::main]
async fn main(_spawner: Spawner) {
    let mut clocks = embassy_stm32::Config::default();
    // SPI1's default clock is a PLL that is off.
    clocks.rcc.mux.spi123sel = rcc::mux::Saisel::PER;
    let chip = embassy_stm32::init(clocks);
    // Before the first call on `dma`.
    pac::RCC.ahb2enr().modify(|clocks| clocks.set_sram1en(true));

    let mut core = cortex_m::Peripherals::take().unwrap();
    core.SCB.enable_icache();
    core.SCB.enable_dcache(&mut core.CPUID);

    let (sck, mosi, miso) = (chip.PA5, chip.PB5, chip.PA6);
    let (tx, rx) = (chip.DMA1_CH0, chip.DMA1_CH1);
    let mut spi = Spi::new(chip.SPI1, sck, mosi, miso, tx, rx, Interrupts, Default::default());

    let mut replies = VecDeque::new();
    for sequence in (0..=u8::MAX).cycle() {
        let mut frame = Frame::new([sequence; 512]).unwrap();
        if exchange(&mut spi, &mut core.SCB, &mut frame).await.is_ok() {
            replies.truncate(99);
            replies.push_front(frame.to_vec());
        }
    }
}
